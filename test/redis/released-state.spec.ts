// The state of 0.1.0 is opened in keys.spec.ts.
import { setTimeout as sleep } from 'node:timers/promises';
import { fail } from '../support/calls.js';
import { operate } from '../support/config.js';
import { flaky, ourLogs, start } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';
import { channelOf, frozen, restore, scriptsIn } from './released.js';

const HOUR = 3_600_000;
const warnings = () => ourLogs().filter(({ message }) => message.includes('different options'));

/** A Redis for the enclosing `describe`, in which each test finds a release's state. */
function useStateOf(version: string) {
  const file = `format-1-${version}.json`;
  const { pipelines, hashes } = frozen(file);
  const redis = useRedis();
  beforeEach(() => restore(redis, file));

  async function join(changes = {}) {
    const it = operate(
      await start({
        pipelines: { ...pipelines, ...changes },
        chaos: { enabled: true },
        store: redisStore(redis),
      }),
    );
    const call = (name, work: any = () => {}, partition?) =>
      it.get(name).executeOutcome(work, { partition });
    const admitted = async (name, times, partition?) => {
      const calls = Array.from({ length: times }, () => call(name, undefined, partition));
      return (await Promise.all(calls)).filter(({ ok }) => ok).length;
    };
    return { ...it, call, admitted };
  }

  async function expectSameTerms() {
    const [entry] = Object.values<string>(hashes['resilience:v1:{replicas}:probe']);
    const released = JSON.parse(entry.slice(entry.indexOf(' ')));
    await join();
    const run = scriptsIn(redis, `format-1-scripts-${version}.json`);
    const entries = await run('SIGN', ['{replicas}:probe'], channelOf('replicas'), 'x', '{}', 1);
    expect(entries.map((it) => JSON.parse(it))).toMatchObject([released, released]);
    expect(warnings()).toEqual([]);
  }

  return { redis, pipelines, join, expectSameTerms };
}

describeWithRedis('the state that release 0.2.0 left', () => {
  const { redis, pipelines, join, expectSameTerms } = useStateOf('0.2.0');

  it('has spent permits, also in a long partition and the overflow', async () => {
    const { admitted, call } = await join();
    expect(await admitted('sliding', 3)).toBe(1);
    expect(await admitted('sliding', 3, 'x'.repeat(129))).toBe(2);
    let overflowing;
    await call('crowded', async () => (overflowing = await admitted('crowded', 3, 'b')), 'first');
    expect([overflowing, await admitted('crowded', 3, 'first')]).toEqual([1, 1]);
  });

  it('has permits parked by a replica with a shorter window, which spent one more', async () => {
    const { admitted } = await join();
    expect([await admitted('fixed', 6), await admitted('bucket', 6)]).toEqual([2, 3]);
  });

  it('has a booked permit', async () => {
    const rateLimiter = { ...pipelines.booked.rateLimiter, queueLimit: 0 };
    const { error } = await (await join({ booked: { rateLimiter } })).call('booked');
    expect(Math.round(error.retryAfter / HOUR)).toBe(2);
  });

  it('has two slots held, and one set aside for the holder that waits', async () => {
    const { admitted } = await join({ slots: { bulkhead: { shared: true, permitLimit: 5 } } });
    expect(await admitted('slots', 5)).toBe(2);
  });

  it.each([
    ['retrying', 'retry'],
    ['hedged', 'hedging'],
  ])('has 9 first attempts and 2 more in the budget of %s', async (name, kind) => {
    const { call } = await join();
    await Promise.all([call(name), call(name)]);
    const buckets = () => redis.admin.hvals(`resilience:v1:{${name}:${kind}}:budget`);
    await until(async () => (await buckets()).includes('11 2'));
    await sleep(100);
    const dependency = flaky();
    await call(name, dependency.call);
    // Twelve first attempts allow six more, of which two were made.
    expect(dependency.calls).toBe(1 + 4);
  });

  it('has breaks in a partition and without end, and a probe under way', async () => {
    const { call, get } = await join();
    const [partition, endless] = [await call('open', undefined, 'eu'), await call('endless')];
    expect([partition.error.code, endless.error.code]).toEqual(['CIRCUIT_OPEN', 'CIRCUIT_OPEN']);
    expect(Math.round(partition.error.retryAfter / HOUR)).toBe(1);
    expect(endless.error.retryAfter ?? Infinity).toBe(Infinity);
    expect((await call('open')).ok).toBe(true);
    // One of its two probes has passed, and the other is leased.
    expect([get('probing').circuitState, (await call('probing')).ok]).toEqual(['half-open', false]);
  });

  it('has counts to which one more failure is enough', async () => {
    const { call, get } = await join();
    await call('failing', fail);
    await until(() => get('failing').circuitState === 'open');
  });

  it('has a circuit that was closed by hand, and can open again', async () => {
    const [one, other] = [await join(), await join()];
    expect(one.get('cleared').circuitState).toBe('closed');
    await one.call('cleared', fail);
    await until(() => other.get('cleared').circuitState === 'open');
  });

  it('has an isolation and an update', async () => {
    const { get, options, call } = await join({ updated: { retry: { shouldHandle: [] } } });
    expect(get('isolated').circuitState).toBe('isolated');
    expect(options('updated', 'retry').maxRetryAttempts).toBe(Infinity);
    expect((await call('updated', fail)).result).toStrictEqual({
      $ref: 1,
      list: [NaN, -Infinity, undefined],
    });
  });

  it('has chaos that is stopped, timed, turned off, aborted or yet to abort', async () => {
    const { admitted, control, events } = await join();
    const names = ['timed', 'calmed', 'aborted'];
    const each = () => Promise.all(names.map((name) => admitted(name, 1)));
    expect(await each()).toEqual([1, 1, 1]);
    await control.resumeChaos();
    expect(await each()).toEqual([0, 1, 1]);

    const calls = [];
    while (calls.length < 4) calls.push(await admitted('shaken', 1));
    expect(calls).toEqual([0, 0, 0, 1]);
    expect(events('OnChaosEnded')).toMatchObject([{ pipeline: 'shaken', reason: 'aborted' }]);
  });

  describe('has a replica on the roster', () => {
    it('which reads the same terms for the same options', expectSameTerms);

    it.each([
      ['sliding', { rateLimiter: { ...pipelines.sliding.rateLimiter, window: '2h' } }, 'window'],
      ['slots', { bulkhead: { shared: true, permitLimit: 9 } }, 'permitLimit'],
      ['retrying', { retry: { budget: { shared: true } } }, 'ratio'],
      ['hedged', { hedging: { budget: { shared: true } } }, 'minPerSecond'],
      ['failing', { circuitBreaker: { shared: true } }, 'samplingDuration'],
    ])('whose terms for %s are compared', async (name, definition, option) => {
      await join({ [name]: definition });
      expect(warnings()).toMatchObject([{ message: expect.stringContaining(`${option} is`) }]);
    });
  });
});

describeWithRedis('the state that release 0.4.0 left', () => {
  const { pipelines, join, expectSameTerms } = useStateOf('0.4.0');
  const changing = (name, changes) =>
    join({ [name]: { rateLimiter: { ...pipelines[name].rateLimiter, ...changes } } });

  it('has sums, also in a partition', async () => {
    const { admitted } = await changing('sums', { cost: 50_000 });
    expect([await admitted('sums', 20), await admitted('sums', 20, 'eu')]).toEqual([9, 14]);
  });

  it.each(['sliding', 'fixed', 'bucket'])(
    'has costs that were corrected to 2 and 9 in %s',
    async (name) => {
      const { admitted } = await changing(name, { cost: 1 });
      expect(await admitted(name, 20)).toBe(9);
    },
  );

  it('has a costly booking, which leaves the rest of this window to others', async () => {
    const costly = await changing('booked', { queueLimit: 0, queueTimeout: undefined });
    expect(Math.round((await costly.call('booked')).error.retryAfter / HOUR)).toBe(2);
    const cheap = await changing('booked', { queueLimit: 0, queueTimeout: undefined, cost: 1 });
    expect(await cheap.admitted('booked', 10)).toBe(4);
  });

  it('has a pause, and a longer one in a partition', async () => {
    const { call } = await join();
    const minutes = async (partition?) =>
      Math.round((await call('paused', undefined, partition)).error.retryAfter / 60_000);
    expect([await minutes(), await minutes('eu')]).toEqual([10, 20]);
    expect((await call('paused', undefined, 'us')).ok).toBe(true);
  });

  it('has permits that two partitions spent from one limit', async () => {
    expect(await (await join()).admitted('whole', 3, 'asia')).toBe(1);
  });

  it('has permits that were only observed, and count once the limit is enforced', async () => {
    const { admitted } = await changing('observed', { observeOnly: false });
    expect(await admitted('observed', 3)).toBe(1);
  });

  it('has an update with new options', async () => {
    expect((await join()).options('updated', 'retry')).toMatchObject({
      backoffMultiplier: 3,
      ignore: ['4xx', 'UNAVAILABLE'],
    });
  });

  it('has experiments that were ended and stopped for good', async () => {
    const { admitted, control } = await join();
    await control.resumeChaos();
    expect([await admitted('ended', 1), await admitted('stopped', 1)]).toEqual([1, 1]);
  });

  it(
    'has a replica on the roster, which reads the same terms for the same options',
    expectSameTerms,
  );
});
