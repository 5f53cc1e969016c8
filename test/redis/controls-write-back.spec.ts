import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import * as fc from 'fast-check';
import { PipelineProvider, ResilienceControl } from 'nestjs-resilience-pipelines';
import { ourLogs, start, tripAtOnce } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { succeeds, until } from '../support/until.js';

const KEY = 'resilience:v1:{controls}';
const CHANNEL = 'resilience:v1:0:controls';
const HOUR = 3_600_000;
const always = { injectionRate: 1, outcome: { result: 'chaos' } };
const pipelines = {
  payments: { circuitBreaker: tripAtOnce },
  mail: { chaos: always },
  marker: { timeout: '1s' },
};

describeWithRedis('controls that Redis loses', () => {
  const redis = useRedis();
  afterEach(() => void jest.restoreAllMocks());
  let users = 0;

  /** Each replica is a Redis user of its own, so that it alone can be cut off. */
  async function join() {
    const username = `replica${++users}`;
    const allow = (...rules) => redis.admin.call('ACL', 'SETUSER', username, ...rules);
    await allow('on', '>secret', '~*', '&*', '+@all');
    const store = redisStore(redis, {}, { username, password: 'secret' });
    const app = await start({ pipelines, chaos: { enabled: true }, store });
    const pipeline = (name) => app.get(PipelineProvider).get(name);
    const control = app.get(ResilienceControl);
    return {
      app,
      control,
      state: () => pipeline('payments').circuitState,
      call: (name) => pipeline(name).execute(() => 'ok'),
      trip: () => pipeline('payments').executeOutcome(() => Promise.reject(new Error('down'))),
      cut: () => allow('-@scripting'),
      mend: () => allow('+@all'),
      /** The first write sets off a read and what it writes back; the second waits behind both. */
      async settle() {
        for (let i = 0; i < 2; i++) await until(succeeds(() => control.reset('marker')));
      },
    };
  }

  const settle = async (...fleet) => {
    for (const it of [...fleet, ...fleet]) await it.settle();
  };
  const stored = (field = 'isolate:payments') => redis.admin.hget(KEY, field);
  const goBackTo = (copy) => redis.admin.multi().del(KEY).hset(KEY, copy).exec();

  it('come back unasked after an empty restart, as they were', async () => {
    const store = () => redisStore(redis);
    const options = { pipelines, chaos: { enabled: true } };
    const control = (await start({ ...options, store: store() })).get(ResilienceControl);
    await control.isolate('payments');
    await control.stopChaos();
    const before = await redis.admin.hgetall(KEY);
    await redis.restart();
    await until(() => stored());
    expect(await redis.admin.hgetall(KEY)).toEqual(before);
    expect(await redis.admin.pttl(KEY)).toBe(-1);
    const late = await join();
    expect([late.state(), await late.call('mail')]).toEqual(['isolated', 'ok']);
  });

  it('are written back once by a whole fleet, which then only reads', async () => {
    const fleet = await Promise.all(Array.from({ length: 10 }, join));
    await fleet[0].control.isolate('payments');
    await until(() => fleet.every((it) => it.state() === 'isolated'));
    await redis.admin.multi().del(KEY).config('RESETSTAT').publish(CHANNEL, '').exec();
    await until(() => stored());
    await sleep(200);
    expect(await redis.admin.info('commandstats')).toContain('cmdstat_hset:calls=1,');
  });

  it.each(['before', 'after'])(
    'stay taken back when a replica that missed it returns %s one that did not',
    async (order) => {
      const [stale, informed] = [await join(), await join()];
      await stale.control.isolate('payments');
      await stale.control.stopChaos();
      await stale.cut();
      await informed.control.close('payments');
      await informed.control.resumeChaos();
      await informed.trip();
      await informed.cut();
      await redis.admin.flushall();
      for (const it of order === 'before' ? [stale, informed] : [informed, stale]) {
        await it.mend();
        await settle(it);
      }
      await settle(stale, informed);
      expect(informed.state()).toBe('open');
      for (const it of [stale, await join()]) {
        expect([it.state(), await it.call('mail')]).toEqual(['closed', 'chaos']);
      }
    },
  );

  it('do not close a circuit that has opened on a replica which started meanwhile', async () => {
    const a = await join();
    await a.control.close('payments');
    await a.cut();
    await redis.admin.flushall();
    const late = await join();
    await late.trip();
    await a.mend();
    await settle(a, late);
    expect([await stored(), late.state()]).toEqual([expect.stringMatching(/ $/), 'open']);
  });

  describe.each([0, HOUR])("when Redis's clock has gone back by %i ms", (ahead) => {
    it.each([
      ['close', 'on', 'closed'],
      ['isolate', '', 'isolated'],
    ])("give way to a new replica's %s", async (method, value, state) => {
      const at = Date.now() + ahead - 1000;
      await redis.admin.hset(KEY, 'isolate:payments', `a ${at} ${value ? 0 : at} 0 ${value}`);
      const [first, second] = [await join(), await join()];
      await Promise.all([first.cut(), second.cut()]);
      await redis.admin.flushall();
      const late = await join();
      await sleep(50);
      await late.control[method]('payments');
      for (const it of [first, second]) {
        await it.mend();
        await settle(it);
      }
      await settle(late);
      const fleet = [first, second, late, await join()];
      expect(fleet.map((it) => it.state())).toEqual(Array(4).fill(state));
      // Replicas of 0.1.0 go by the time alone.
      expect(Number((await stored()).split(' ')[1])).toBeGreaterThan(at);
    });
  });

  it('win over the entry that they replaced, even if a slow clock makes it look new', async () => {
    const at = Date.now() + HOUR;
    await redis.admin.hset(KEY, 'isolate:payments', `close ${at} ${at} 0 `);
    const a = await join();
    await a.control.isolate('payments');
    await a.cut();
    await sleep(50);
    await goBackTo({ 'isolate:payments': `close ${Date.now()} ${at} 0 ` });
    await a.mend();
    await settle(a);
    expect([a.state(), (await join()).state()]).toEqual(['isolated', 'isolated']);
  });

  it('end the isolation, update and chaos that an older copy brings back', async () => {
    const a = await join();
    await a.control.update('mail', { chaos: { outcome: { result: 'updated' } } });
    await a.control.setChaos('payments', always);
    await a.control.isolate('payments');
    const copy = await redis.admin.hgetall(KEY);
    await a.control.close('payments');
    await a.control.reset('mail');
    await a.control.setChaos('payments', { injectionRate: 0 });
    await goBackTo(copy);
    await settle(a);
    const late = await join();
    expect([await late.call('payments'), await late.call('mail')]).toEqual(['ok', 'chaos']);
  });

  it('include chaos that was turned off, but no patch that could start some', async () => {
    const a = await join();
    await a.control.setChaos('mail', false);
    await a.control.setChaos('payments', always);
    await a.control.update('payments', { chaos: always });
    await redis.admin.flushall();
    await settle(a);
    const late = await join();
    expect([await late.call('mail'), await late.call('payments')]).toEqual(['ok', 'ok']);
    expect(await a.call('payments')).toBe('chaos');
    expect(ourLogs().filter(({ message }) => message.includes('repeat the call'))).toHaveLength(2);
  });

  it.each([
    ['isolate', 'isolated'],
    ['close', 'closed'],
  ])('follow an unconfirmed %s on the only replica that knows them', async (method, state) => {
    const a = await join();
    await a.control.isolate('payments');
    await a.cut();
    await expect(a.control[method]('payments')).rejects.toMatchObject({ appliedLocally: true });
    await redis.admin.flushall();
    await a.mend();
    await settle(a);
    expect([a.state(), (await join()).state()]).toEqual([state, state]);
  });

  it('do not end an unconfirmed isolation with a close from before it', async () => {
    const at = Date.now() + HOUR;
    await redis.admin.hset(KEY, 'isolate:payments', `a ${at} ${at} 0 `);
    const a = await join();
    await a.cut();
    await expect(a.control.isolate('payments')).rejects.toMatchObject({ appliedLocally: true });
    await redis.admin.flushall();
    await a.mend();
    await settle(a);
    expect(a.state()).toBe('isolated');
  });

  it('are not written back by a replica that was away for longer than a close is kept', async () => {
    const a = await join();
    await a.control.isolate('payments');
    await settle(a);
    await a.cut();
    await redis.admin.flushall();
    const now = performance.now.bind(performance);
    jest.spyOn(performance, 'now').mockImplementation(() => now() + 25 * HOUR);
    await a.mend();
    await settle(a);
    expect([a.state(), await stored()]).toEqual(['isolated', null]);
  });

  it('end as the last call left them, after any cuts, flushes and older copies', async () => {
    const step = fc.tuple(
      fc.constantFrom('isolate', 'close', 'cut', 'mend', 'flush', 'copy', 'go back'),
      fc.nat(2),
    );
    const fleet = [await join(), await join(), await join()];
    let expected = 'closed';
    let copy: object = { other: '' };
    const run = await fc.sample(fc.array(step, { minLength: 8, maxLength: 12 }), {
      seed: 1,
      numRuns: 25,
    });
    for (const steps of run) {
      for (const [action, index] of steps) {
        const it = fleet[index];
        if (action === 'flush') await redis.admin.flushall();
        else if (action === 'copy') copy = { other: '', ...(await redis.admin.hgetall(KEY)) };
        else if (action === 'go back') await goBackTo(copy);
        else if (action === 'cut' || action === 'mend') await it[action]();
        else {
          await it.mend();
          await until(succeeds(() => it.control[action]('payments')));
          expected = action === 'close' ? 'closed' : 'isolated';
        }
        await redis.admin.publish(CHANNEL, '');
        // Entries are ordered by the millisecond.
        await sleep(3);
      }
      for (const it of fleet) await it.mend();
      await settle(...fleet);
      const late = await join();
      const states = [...fleet, late].map((it) => it.state());
      expect([steps, states]).toEqual([steps, Array(4).fill(expected)]);
      await late.app.close();
    }
  }, 60_000);
});
