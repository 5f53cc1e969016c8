import { jest } from '@jest/globals';
import { ChaosError, createPipeline, weighted } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, setUp, start } from '../../support/calls.js';

const chaotic = (options) => setUp({ chaos: { injectionRate: 1, ...options } });
const ok = () => 'ok';

describe('chaos', () => {
  it.each([
    ['Latency', 5, { latency: 5 }],
    ['Fault', boom, { fault: boom }],
    ['Outcome', { result: 1 }, { outcome: { ok: true, result: 1 } }],
    ['Behavior', ok, {}],
  ])('tells listeners and its callback of an injected %s', async (kind, injection, data) => {
    const callback = jest.fn();
    const { pipeline, clock, events } = chaotic({
      [kind.toLowerCase()]: injection,
      [`on${kind}Injected`]: callback,
    });
    start(pipeline, ok);
    await clock.advance(5);
    expect(events(`Chaos.On${kind}`)).toMatchObject([
      { severity: 'Information', strategy: `Chaos.${kind}`, ...data },
    ]);
    expect(callback.mock.calls).toEqual([[{ context: expect.anything(), ...data }]]);
  });

  it.each([
    [true, { message: 'Fault injected by chaos', code: 'CHAOS' }],
    [[{ value: { code: 'DOWN', status: 503 } }], { code: 'DOWN', status: 503 }],
    [
      [false, { value: { message: 'a' }, weight: 0 }, { value: { message: 'b' } }],
      { message: 'b' },
    ],
  ])('makes an error of the fault %j', async (fault, fields) => {
    const error = await errorOf(chaotic({ fault }).pipeline, ok);
    expect(error).toBeInstanceOf(ChaosError);
    expect(error).toMatchObject(fields);
  });

  it('injects a result of undefined, but no latency of 0', async () => {
    const { pipeline, events } = chaotic({ latency: () => 0, outcome: { result: undefined } });
    expect([await pipeline.execute(ok), events('Chaos.OnLatency')]).toEqual([undefined, []]);
  });

  it.each([
    [{ fault: [{ weight: 1 }] }, 'value: is required: what to inject'],
    [{ fault: { error: 5 } }, 'chaos.fault.error: expected an error'],
    [{ fault: { error: [] } }, 'chaos.fault.error: expected an error'],
    [{ outcome: 5 }, 'chaos.outcome: expected an object of options'],
  ])('refuses %j', (chaos, message) => {
    expect(() => createPipeline({ chaos })).toThrow(message);
  });

  it('names a weight that is wrong', () => {
    expect(() => weighted([{ value: 1, weight: -1 }])).toThrow('0 or more, found -1');
  });
});
