import { NotFoundException } from '@nestjs/common';
import { BrokenCircuitError, TimeoutRejectedError } from 'nestjs-resilience-pipelines';
import { boom, errorWith, thrower } from '../../../support/calls.js';
import { cold, timedOut, unavailable, warm } from './support.js';

const wrapped = (cause) => thrower(new Error('wrapped', { cause }));
const refused = thrower(new BrokenCircuitError({ pipeline: 'other' }));

describe('an adaptive limit takes for a sign of load', () => {
  it.each([
    ['a 429 response', () => new Response(null, { status: 429 }), 16],
    ['a thrown 503', thrower(errorWith({ status: 503 })), 16],
    ['a wrapped 429', wrapped(errorWith({ status: 429 })), 16],
    ["a client's timeout", timedOut, 4],
    ["an inner pipeline's wrapped timeout", wrapped(new TimeoutRejectedError({ timeout: 1 })), 4],
  ])('%s, however quick', async (_, answer, limit) => {
    expect(await (await warm()).round([40, 100, answer])).toBe(limit);
  });

  it('its own timeout, although the work ignored it and succeeded', async () => {
    expect(await (await warm({ timeout: 300 })).round([40, 301])).toBe(4);
  });

  it.each([
    ['a bug', thrower(boom)],
    ['a 404', thrower(new NotFoundException())],
    ['a 500 response', () => new Response(null, { status: 500 })],
  ])('%s only if it is slow', async (_, answer) => {
    const { round } = await warm();
    expect([await round([40, 100, answer]), await round([40, 1000, answer])]).toEqual([100, 20]);
  });

  it('no call that another pipeline refused, or whose caller left', async () => {
    const { round, send, limitAfter } = await warm();
    expect(await round([40, 2000, refused])).toBe(100);
    const caller = new AbortController();
    send([40, 2000], { signal: caller.signal });
    await limitAfter(0);
    caller.abort();
    expect(await limitAfter(3000)).toBe(100);
  });

  it('no latency of a rejection, which would hide that of the answers', async () => {
    expect(await (await warm()).round([36, 600], [4, 0, unavailable])).toBe(33);
  });

  it('nothing from a batch whose calls all came to nothing', async () => {
    const { round, send, limitAfter } = await warm();
    await round([40, 1000]);
    send([19, 200, refused]);
    await limitAfter(100);
    expect(await limitAfter(100)).toBe(20);
  });
});

describe("an adaptive limit's target", () => {
  it.each([
    ['five times the usual latency', { usual: 200 }, 1000],
    ['at least 100 ms', { usual: 4 }, 100],
    ['at most 40% of the timeout', { timeout: 1000 }, 400],
    ['half above the usual latency, where the timeout is near', { timeout: 320, usual: 120 }, 180],
    ['the one given', { adaptive: { targetLatency: 2000 } }, 2000],
    ['the one given, also below its own', { adaptive: { targetLatency: 200 } }, 200],
  ])('is %s', async (_, definition, target) => {
    const { round } = await warm(definition);
    expect(await round([40, target * 1.05])).toBe(100);
    expect(await round([40, target * 1.25])).toBe(32);
  });

  it.each([
    ['the one given', { adaptive: { targetLatency: 500 } }, 20],
    ['above that of the first calls', {}, 100],
  ])('is from the start %s', async (_, definition, limit) => {
    const { round } = await cold(definition);
    expect(await round([40, 1000])).toBe(limit);
  });

  it('is half the timeout until the usual latency is known', async () => {
    const { round } = await cold({ timeout: 4000 });
    await round([60, 100]);
    expect(await round([15, 1500])).toBe(100);
    expect(await round([20, 3900])).toBe(10);
  });

  it.each([
    ['two batches', 2, 60, 100],
    ['90 attempts', 3, 30, 100],
    ['three batches of 100 attempts in all', 4, 25, 20],
  ])('is learnt, or not yet, after %s', async (_, batches, size, limit) => {
    const { round, rounds } = await cold();
    await rounds(batches, [size, 100]);
    expect(await round([40, 1000])).toBe(limit);
  });

  it('goes by the mean of all the first attempts', async () => {
    const { round } = await cold();
    await round([20, 400]);
    await round([20, 200]);
    await round([60, 100]);
    expect(await round([40, 1800])).toBe(20);
  });

  it('does not drift up with a latency that stays just under it', async () => {
    const { round, rounds } = await warm();
    await rounds(15, [40, 450]);
    expect(await round([40, 1000])).toBe(20);
  });

  it('tightens step by step once calls are quicker', async () => {
    const lucky = await warm({ usual: 400 });
    await lucky.round([40, 100]);
    expect(await lucky.round([40, 1700])).toBe(100);

    const lasting = await warm({ usual: 400 });
    await lasting.rounds(20, [40, 100]);
    expect(await lasting.round([40, 1060])).toBe(20);
  });

  it('is learnt from no batch that was losing calls', async () => {
    const { round, rounds } = await warm();
    await rounds(10, [40, 0, unavailable]);
    await rounds(10, [40, 100]);
    expect(await round([40, 500])).toBe(100);
  });

  it('is not loosened by the slow answers of a first batch that was losing calls', async () => {
    const { round, rounds } = await cold();
    await round([20, 0, unavailable], [20, 2000]);
    await rounds(6, [20, 100]);
    expect(await round([40, 1000])).toBeLessThan(25);
  });

  it('still holds after calls that took no time at all', async () => {
    expect(await (await warm({ usual: 0 })).round([40, 200])).toBe(20);
  });

  it('is not exceeded by a few slow calls among quick ones', async () => {
    const { round } = await warm();
    expect(await round([20, 240], [20, 1400])).toBe(100);
    expect(await round([19, 240], [21, 1400])).toBeLessThan(30);
  });

  it('is exceeded when most calls take over half of it', async () => {
    expect(await (await warm()).round([30, 250], [10, 2250])).toBe(27);
  });

  it('needs a clearer excess where latencies are mixed', async () => {
    const [even, mixed] = [await cold({ adaptive: { targetLatency: 500 } }), await warm()];
    await even.rounds(10, [40, 100]);
    await mixed.rounds(10, [30, 10], [10, 370]);
    expect([await even.round([80, 550]), await mixed.round([80, 550])]).toEqual([72, 100]);
    expect(await mixed.round([80, 625])).toBeLessThan(70);
  });

  it('stays over a reload, unless the one given has changed', async () => {
    const { round, control } = await warm();
    await control.update('db', { bulkhead: { permitLimit: 90 } });
    expect(await round([40, 1000])).toBe(20);
    await control.update('db', { bulkhead: { adaptive: { targetLatency: 4000 } } });
    expect(await round([20, 1000])).toBe(41);
  });
});

describe('the share of calls that an adaptive limit may lose', () => {
  const losing = (lost: number, of = 100): any[] => [
    [lost, 100, unavailable],
    [of - lost, 100],
  ];

  it.each([
    [16, 100, 100],
    [17, 100, 83],
    [4, 20, 100],
    [5, 20, 15],
  ])('allows for chance: %i of %i leave a limit of %i', async (lost, size, limit) => {
    expect(await (await warm()).round(...losing(lost, size))).toBe(limit);
  });

  it.each([
    ['grows with losses that come while slots are to spare', 80, 100],
    ['does not while the limit is reached', 100, 75],
  ])('%s', async (_, size, limit) => {
    const { round, rounds } = await warm();
    await rounds(10, ...losing(size * 0.15, size));
    expect(await round(...losing(25))).toBe(limit);
  });

  it('does not creep up to any height', async () => {
    const { round, rounds } = await warm();
    const limits = [];
    for (const lost of [12, 18, 24, 28]) limits.push(...(await rounds(8, ...losing(lost, 80))));
    expect(new Set(limits)).toEqual(new Set([100]));
    expect(await round(...losing(40, 80))).toBe(40);
  });

  it('shrinks again once the losses have stopped, also at the limit', async () => {
    const { round, rounds } = await warm();
    await rounds(10, ...losing(12, 80));
    await rounds(15, [100, 100]);
    expect(await round(...losing(20))).toBe(80);
  });
});
