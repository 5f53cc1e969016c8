import { setTimeout as sleep } from 'node:timers/promises';
import { operate } from '../support/config.js';
import { flaky, ourLogs, start } from '../support/nest.js';
import { passed, shop } from '../support/store/limits.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';
import { channelOf, keysOf, listen, scriptsIn } from './released.js';

const HOUR = 3_600_000;
const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const CIRCUITS = 'circuits:{shop:circuitBreaker}';
const ROSTER = ['{replicas}:probe'];
const shared = true;
const fail = () => Promise.reject(new Error('down'));

// How TAKE is asked for permits, before 0.4.0 and since.
const countOf = (count, patience = 0) => [count, patience, 0];
const requestOf = (request) =>
  JSON.stringify({ costs: [], refunds: [], extra: 0, patience: 0, spent: 0, ...request });

/** Each release's scripts, and where their arguments and replies differ. Its name is `old`. */
const RELEASES = {
  '0.1.0': {
    file: 'format-1-scripts.json',
    hasRoster: false,
    peers: [],
    asking: countOf,
    granted: (reply) => reply[0],
    audit: [],
    span: (window) => [window],
    sender: [],
  },
  '0.2.0': {
    file: 'format-1-scripts-0.2.0.json',
    hasRoster: true,
    peers: [0, 0],
    asking: countOf,
    booked: (reply) => reply[4],
    granted: (reply) => reply[2],
    audit: [1],
    span: (window) => [window, window],
    sender: ['old'],
  },
  '0.4.0': {
    file: 'format-1-scripts-0.4.0.json',
    hasRoster: true,
    // The last says that calls have no costs.
    peers: [0, 0, 0],
    asking: (count, patience = 0) => [requestOf({ costs: Array(count).fill(1), patience })],
    booked: (reply) => reply[7],
    granted: (reply) => reply[2],
    audit: [1],
    span: (window) => [window, window],
    sender: ['old'],
  },
};

/** A Redis for the enclosing `describe`, with ways for today's code and a release to use it. */
function useRedisWith(version: string) {
  const release = RELEASES[version];
  const redis = useRedis();
  const run = scriptsIn(redis, release.file);
  const rate = (name, { algorithm, permitLimit, window }, ...args) => {
    const limits = [algorithm, permitLimit, window * 1000, permitLimit];
    return run(name, keysOf('rateLimiter', algorithm), ...limits, ...release.peers, ...args);
  };
  const change = async (name, ...args) => {
    const keys = keysOf('circuitBreaker', 'circuits', 'counts');
    return JSON.parse(await run(name, keys, channelOf(CIRCUITS), 'circuit', ...args));
  };
  return {
    redis,
    run,
    rate,
    change,
    join: (definition, options = {}) =>
      shop(start, definition, { store: redisStore(redis), ...options }),
    take: async (limits, count) =>
      release.granted(await rate('TAKE', limits, ...release.asking(count))),
    count: (partition, ...batch) => {
      const keys = keysOf('circuitBreaker', 'circuits', `counts:${partition}`);
      const head = [0, ...release.span(30_000), ...release.sender];
      return run('COUNT', keys, ...head, `circuit:${partition}`, ...batch);
    },
    /** Puts the release on the roster with this rate limit. Gives the entries of the others. */
    sign: ({ algorithm, permitLimit, window }) => {
      const terms = { algorithm, permitLimit: `${permitLimit}`, window: `${window}` };
      const entry = JSON.stringify({ settled: true, strategies: { 'shop:rateLimiter': terms } });
      return run('SIGN', ROSTER, channelOf('replicas'), 'old', entry, 60_000);
    },
    /** Replicas also poll, so following a change does not show that they hear of it. */
    listeners: async (topic) => (await redis.admin.pubsub('NUMSUB', channelOf(topic)))[1],
  };
}

const limit = (algorithm, permitLimit, window = HOUR) => ({ algorithm, permitLimit, window });
const limiter = (limits) => ({ rateLimiter: { shared, ...limits } });

for (const [version, release] of Object.entries(RELEASES)) {
  describeWithRedis(`a replica beside the scripts of release ${version}`, () => {
    const { redis, run, join, take, count, change, sign, listeners } = useRedisWith(version);
    const claim = (held, wanted, waits = 0) => {
      const keys = keysOf('bulkhead', 'slots', 'leases', 'line');
      const args = ['old.1', 3, held, wanted, waits, channelOf('slots.'), ...release.audit];
      return run('CLAIM', keys, ...args);
    };
    const pool = (first, extra) =>
      run('POOL', keysOf('retry', 'budget'), ...release.span(HOUR), first, extra);

    describe.each(ALGORITHMS)('%s', (algorithm) => {
      it('shares a limit in which calls have costs, and give some back', async () => {
        const limits = limit(algorithm, 20);
        const a = await join(limiter({ ...limits, cost: 8, pauseOnThrottle: true }));
        expect(await take(limits, 4)).toBe(4);
        await a.call(({ reportCost }) => reportCost(2));
        expect(await a.calls(2)).toEqual(['ok', 'RATE_LIMITED']);
        expect(await take(limits, 20)).toBe(6);
      });

      const hourly = limit(algorithm, 20);

      it('shares one limit exactly', async () => {
        const same = await join(limiter(hourly));
        const admitted = [];
        while (admitted.length < 8)
          admitted.push(await take(hourly, 4), passed(await same.calls(3)));
        expect(admitted).toEqual([4, 3, 4, 3, 4, 2, 0, 0]);
      });

      it('does not erase what the release has spent under a longer window', async () => {
        if (release.hasRoster) await sign(hourly);
        const short = await join(limiter(limit(algorithm, 20, 50)));
        expect(await take(hourly, 12)).toBe(12);
        for (const count of [2, 3]) {
          await sleep(100);
          expect(passed(await short.calls(count))).toBe(count);
        }
        await sleep(100);
        expect(await take(hourly, 20)).toBe(3);
      });
    });

    it('shares slots', async () => {
      const one = await join({ bulkhead: { shared, permitLimit: 3 } });
      const free = await one.hold();
      expect([await claim(0, 5), await one.call()]).toEqual([2, 'BULKHEAD_FULL']);
      await claim(0, 0);
      expect(passed(await one.calls(5))).toBe(2);
      await free();
    });

    it('waits in one line for slots, where each wakes the other', async () => {
      const woken = await listen(redis, 'slots.old');
      const one = await join({ bulkhead: { shared, permitLimit: 3, queueLimit: 1 } });
      const free = await one.hold();
      expect(await claim(0, 3, 1)).toBe(2);
      await free();
      await until(() => woken.includes('old.1'));

      const waiting = one.call();
      const line = () => redis.admin.zrange('resilience:v1:{shop:bulkhead}:line', 0, -1);
      const holder = await until(async () => (await line())[1]);
      expect(await claim(2, 1, 1)).toBe(1);
      await until(() => listeners(`slots.${holder.split('.')[0]}`));
      await claim(0, 0);
      expect(await waiting).toBe('ok');
    });

    it('shares a budget', async () => {
      const one = await join({ retry: { budget: { shared, window: HOUR } } });
      await pool(5, 2);
      await one.calls(3);
      await until(async () => `${await pool(0, 0)}` === '8,2');
    });

    it("retries on the release's first attempts, less its retries", async () => {
      const budget = { shared, window: HOUR, ratio: 0.5, minPerSecond: 0 };
      const one = await join({ retry: { delay: 0, maxRetryAttempts: 100, budget } });
      await pool(18, 7);
      await one.call();
      await until(async () => `${await pool(0, 0)}` === '19,7');
      await sleep(100);
      await one.call(flaky().call);
      await until(async () => `${await pool(0, 0)}` === '20,10');
    });

    it("pools a run of failures, and heeds the release's successes and breaks", async () => {
      const one = await join({
        circuitBreaker: { shared, consecutiveFailures: 3, breakDuration: HOUR },
      });
      const isOpen = (partition) =>
        redis.admin.hexists('resilience:v1:{shop:circuitBreaker}:circuits', `circuit:${partition}`);
      await count('healthy', 5, 0, 0, 0);
      await count('down', 2, 2, 2, 2);
      await one.calls(3, fail, { partition: 'healthy' });
      await one.calls(1, fail, { partition: 'down' });
      await until(async () => (await isOpen('down')) === 1);
      expect(await isOpen('healthy')).toBe(0);
      const [, [pooled]] = await count('healthy', 1, 1, 1, 1);
      expect(pooled.slice(0, 3)).toEqual([9, 4, 4]);

      await until(() => listeners(CIRCUITS));
      await change('SET', 0, HOUR, HOUR, 0, 3, 3);
      await until(() => one.pipeline.circuitState === 'open');
    });
  });
}

// Of 0.1.0, only the scripts that the tests above run are frozen. CLOCK and PROBE read no state.
for (const version of ['0.2.0', '0.4.0']) {
  describeWithRedis(`a replica beside the further scripts of release ${version}`, () => {
    const { redis, run, join, rate, take, count, change, sign, listeners } = useRedisWith(version);
    const { peers, asking, booked } = RELEASES[version];

    describe.each(ALGORITHMS)('%s', (algorithm) => {
      const hourly = limit(algorithm, 20);

      it("keeps what it has spent while the release's shorter window passes", async () => {
        const short = limit(algorithm, 20, 50);
        const one = await join(limiter(hourly));
        expect(passed(await one.calls(12))).toBe(12);
        // The release learns from the roster what it must keep.
        const terms = JSON.parse((await sign(short))[0]).strategies['shop:rateLimiter'];
        const kept = peers.toSpliced(0, 2, terms.window * 1000, terms.permitLimit);
        const args = [algorithm, 20, 50_000, 20, ...kept];
        for (const count of [2, 3]) {
          await sleep(100);
          const reply = await run(
            'TAKE',
            keysOf('rateLimiter', algorithm),
            ...args,
            ...asking(count),
          );
          expect(reply[2]).toBe(count);
        }
        expect(passed(await one.calls(20))).toBe(3);
      });

      it('counts what the release hands in after an outage, and only once', async () => {
        const one = await join(limiter(hourly));
        await one.calls(4);
        const [, [at, ...rest]] = await rate('TAKE', hourly, ...asking(0));
        const spent = rest.reduce((sum, it, index) => sum + (index % 2 ? 0 : Number(it)), 0);
        expect(spent).toBeCloseTo(4, 0);
        await rate('SETTLE_RATE', hourly, JSON.stringify([[at, spent]]), '[[-1000,6]]');
        expect(passed(await one.calls(20))).toBe(10);
      });

      it("waits behind the release's booking, until that is cancelled", async () => {
        const single = limit(algorithm, 1);
        // A new replica each time, since one that knows of a wait does not ask again.
        const hoursToWait = async () => {
          const { pipeline } = await join(limiter(single));
          return Math.round((await pipeline.executeOutcome(() => {})).error.retryAfter / HOUR);
        };
        await (await join(limiter(single))).call();
        const reply = await rate('TAKE', single, ...asking(1, 2 * HOUR * 1000));
        expect([reply[2], await hoursToWait()]).toEqual([0, 2]);
        await rate('CANCEL', single, booked(reply));
        expect([await hoursToWait(), await take(single, 1)]).toEqual([1, 0]);
      });
    });

    describe('a circuit', () => {
      const breaker = (options) => ({
        circuitBreaker: { shared, consecutiveFailures: 1, breakDuration: HOUR, ...options },
      });
      const read = async () =>
        JSON.parse(await run('READ', keysOf('circuitBreaker', 'circuits'), -1));
      const stored = async () => (await read()).circuits[0]?.[1];

      it('opens for the release, which reads the break and hears of it', async () => {
        const messages = await listen(redis, CIRCUITS);
        await (await join(breaker({}))).call(fail);
        const update = JSON.parse(await until(() => messages[0]));
        const { version, born, circuits } = await read();
        const record = {
          epoch: version,
          duration: HOUR,
          wait: expect.closeTo(HOUR, -5),
          halfOpen: false,
          probes: {},
          attempts: 0,
          total: 1,
          failures: 1,
        };
        expect([born, circuits]).toEqual([version, [['circuit', record]]]);
        expect(update).toMatchObject({
          previous: 0,
          version,
          cleared: false,
          circuits: [['circuit', record]],
        });
      });

      it('tells the release whether calls fail on another replica', async () => {
        const one = await join(breaker({ consecutiveFailures: 100 }));
        await count('eu', 1, 1, 1, 1);
        const failsElsewhere = async () => (await count('eu', 0, 0, 0, 0))[1][0][3] === 1;
        expect(await failsElsewhere()).toBe(false);
        await one.call(fail, { partition: 'eu' });
        await until(failsElsewhere);
      });

      it.each(['the release', 'the replica'])(
        'shares probes, and is closed by %s',
        async (last) => {
          const one = await join(breaker({ halfOpenProbes: 2 }));
          const { version: epoch } = await change('SET', 0, 0, HOUR, 0, 1, 1);
          await change('CLAIM_PROBE', 'old.1', 2, HOUR);
          await until(() => one.pipeline.circuitState === 'half-open');
          const pass = await one.hold();
          await change('CLAIM_PROBE', 'old.2', 2, HOUR);
          const { probes } = await stored();
          expect([probes.length, probes.filter((it) => it.startsWith('old'))]).toEqual([
            2,
            ['old.1'],
          ]);

          const passes = [pass, () => change('SETTLE_PROBE', 'old.1', 2, 1, epoch)];
          if (last === 'the replica') passes.reverse();
          await passes[0]();
          await until(async () => (await stored()).probes.length === 1);
          await passes[1]();
          await until(async () => !(await stored()) && one.pipeline.circuitState === 'closed');
        },
      );

      it('is closed by hand from either side, which voids earlier counts', async () => {
        const one = await join(breaker({}));
        await one.call(fail);
        await until(stored);
        await run('CLEAR', keysOf('circuitBreaker', 'circuits'), channelOf(CIRCUITS), 30_000);
        await until(() => one.pipeline.circuitState === 'closed');

        const { version } = await change('SET', (await read()).version, HOUR, HOUR, 0, 1, 1);
        await until(() => one.pipeline.circuitState === 'open');
        await operate(one.app).control.close('shop');
        await until(async () => !(await stored()));
        await change('SET', version, HOUR, HOUR, 0, 1, 1);
        expect(await stored()).toBeUndefined();
      });
    });

    describe('the controls', () => {
      const CHAOS = '{"injectionRate":1,"fault":true}';
      const abortWhen = { failureRatio: 0.5, minimumThroughput: 3 };
      const operated = async () => {
        const one = await join({ circuitBreaker: true }, { chaos: { enabled: true } });
        return { ...one, ...operate(one.app) };
      };
      let writes = 0;
      const write = (lasts, values: Record<string, string>, expected = '*') => {
        const id = `write${++writes}`;
        const changes = Object.entries(values).flatMap(([field, value]) => {
          return [field, expected, lasts, value, id, 0];
        });
        return run('CONTROLS', ['{controls}'], channelOf('controls'), id, ...changes);
      };
      const read = async (): Promise<any> => {
        const [, rows] = await run('CONTROLS', ['{controls}']);
        return Object.fromEntries(
          rows.map(([field, id, at, ends, value]) => [field, { id, at, ends, value }]),
        );
      };

      it('of the release are followed, and taken back', async () => {
        const one = await operated();
        await until(() => listeners('controls'));
        await write('for ever', { 'isolate:shop': 'on', 'update:shop': '{"timeout":"3s"}' });
        await until(() => one.pipeline.circuitState === 'isolated');
        expect(one.options('shop', 'timeout').timeout).toBe(3000);
        await write(0, { 'isolate:shop': '', 'update:shop': '' });
        await until(() => one.pipeline.circuitState === 'closed');
        expect(one.options('shop', 'timeout')).toBeUndefined();
      });

      it('are written as the release reads them, and announced', async () => {
        const messages = await listen(redis, 'controls');
        const { control } = await operated();
        await control.isolate('shop');
        await control.stopChaos();
        await control.setChaos('shop', JSON.parse(CHAOS), { duration: HOUR, abortWhen });
        const entries = await read();
        const { id, at } = entries['chaos:shop'];
        expect(entries).toMatchObject({
          'isolate:shop': { value: 'on', ends: 0 },
          'stop:': { value: 'on', ends: 0 },
          'chaos:shop': { ends: at + HOUR },
          'chaos-note:shop': { id, ends: at + HOUR },
        });
        expect(JSON.parse(entries['chaos:shop'].value)).toEqual(JSON.parse(CHAOS));
        expect(JSON.parse(entries['chaos-note:shop'].value)).toMatchObject({ abortWhen });
        await until(() => messages.includes(id));

        await control.close('shop');
        await control.resumeChaos();
        await control.setChaos('shop', false);
        expect(await read()).toMatchObject({
          'isolate:shop': { value: '' },
          'stop:': { value: '' },
          'chaos:shop': { value: 'false' },
        });
      });

      it("merge with the release's update, which cannot overwrite them unseen", async () => {
        const { control } = await operated();
        await write('for ever', {
          'update:shop': '{"retry":{"maxRetryAttempts":{"$":"Infinity"}}}',
        });
        const { id } = (await read())['update:shop'];
        await control.update('shop', { fallback: { value: { $ref: 1 } } });
        await write('for ever', { 'update:shop': '{}' }, id);
        expect(JSON.parse((await read())['update:shop'].value)).toEqual({
          retry: { maxRetryAttempts: { $: 'Infinity' } },
          fallback: { value: { $$ref: 1 } },
        });
      });

      it("abort the release's chaos on its terms, and say so", async () => {
        const one = await operated();
        const note = JSON.stringify({ abortWhen });
        await write('while read', { 'chaos:shop': CHAOS, 'chaos-note:shop': note });
        await until(() => one.options('shop', 'chaos'));
        expect(passed(await one.calls(3))).toBe(0);
        await until(async () => (await read())['chaos:shop'].value === '');
        const { 'chaos:shop': chaos, 'chaos-note:shop': after } = await read();
        expect([after.id, JSON.parse(after.value).aborted]).toEqual([chaos.id, true]);
      });

      it('report chaos that the release has aborted', async () => {
        const one = await operated();
        await one.control.setChaos('shop', JSON.parse(CHAOS), { abortWhen });
        await write(0, { 'chaos:shop': '', 'chaos-note:shop': '{"aborted":true}' });
        expect((await until(() => one.events('OnChaosEnded')[0])).reason).toBe('aborted');
      });

      it('of the release are written back as they were, when Redis loses them', async () => {
        await write('for ever', { 'isolate:shop': 'on' });
        const before = await read();
        await operated();
        await redis.admin.flushall();
        await until(async () => (await read())['isolate:shop']);
        expect(await read()).toMatchObject(before);
      });
    });

    describe('the roster', () => {
      const twelve = limit('sliding-window', 12);
      const warnings = () =>
        ourLogs().filter(({ message }) => message.includes('different options'));

      it('shows the release who comes and goes', async () => {
        const messages = await listen(redis, 'replicas');
        const one = await join(limiter(twelve));
        await until(async () => (await listeners('replicas')) === 2);
        const replica = await until(() => messages[0]);
        expect(await redis.admin.hkeys(`resilience:v1:${ROSTER[0]}`)).toEqual([replica]);
        expect(await sign(twelve)).toHaveLength(1);
        await one.app.close();
        expect(await sign(twelve)).toEqual([]);
        await until(() => messages.filter((it) => it === replica).length === 2);
      });

      it("warns of the release's different options", async () => {
        await sign(limit('sliding-window', 20));
        await join(limiter(twelve));
        expect(warnings()).toMatchObject([
          { message: expect.stringMatching(/permitLimit is \W?12\W? here and \W?20\W? there/) },
        ]);
      });

      it.each([
        ['leaves the release its share in an outage', false, 6],
        ['leaves it none once it has left', true, 12],
      ])('%s', async (_, leaves, share) => {
        await sign(twelve);
        if (leaves) await run('LEAVE', ROSTER, channelOf('replicas'), 'old');
        const one = await join(limiter(twelve));
        await redis.kill();
        expect([passed(await one.calls(12)), warnings()]).toEqual([share, []]);
      });
    });
  });
}

describeWithRedis('a replica beside what is new in the scripts of release 0.4.0', () => {
  const { run, join, count, listeners } = useRedisWith('0.4.0');
  const cost = ({ context }) => context.properties.get('cost');
  const costing = (cost) => ({ properties: { cost } });
  const argumentsOf = (form, permitLimit) => [form, permitLimit, HOUR * 1000, permitLimit, 0, 0, 1];

  // A sliding window of over 10,000 permits keeps sums.
  describe.each([
    ['sliding-window', 'sliding-window', 1],
    ['sliding-sums', 'sliding-window', 1000],
    ['fixed-window', 'fixed-window', 1],
    ['token-bucket', 'token-bucket', 1],
  ])('%s', (form, algorithm, unit) => {
    const rate = (name, ...args) =>
      run(name, keysOf('rateLimiter', form), ...argumentsOf(form, 20 * unit), ...args);
    const take = async (request) => {
      const [, , granted, receipt, room, , , booking] = await rate('TAKE', requestOf(request));
      return { granted, receipt, booking, room: Math.floor(room / unit) };
    };
    async function replica() {
      const one = await join(limiter({ ...limit(algorithm, 20 * unit), cost }));
      const ask = (cost, used = cost) =>
        one.call(({ reportCost }) => reportCost(used * unit), costing(cost * unit));
      return { ...one, ask };
    }

    it("counts the release's costs, refunds and extra charges", async () => {
      const { ask } = await replica();
      await ask(3);
      const { granted, receipt } = await take({ costs: [10 * unit, 10 * unit] });
      await take({ refunds: [[receipt, 6 * unit]], extra: 2 * unit });
      expect([granted, await ask(12), await ask(11)]).toEqual([1, 'RATE_LIMITED', 'ok']);
    });

    it('shows the release its own', async () => {
      const { ask } = await replica();
      await take({ costs: [3 * unit] });
      await ask(10, 4);
      await until(async () => (await take({})).room === 13);
      await ask(1, 3);
      await until(async () => (await take({})).room === 10);
    });

    it('counts what the release hands in after an outage, and only once', async () => {
      const { ask } = await replica();
      await ask(4);
      const [, [at]] = await rate('TAKE', requestOf({}));
      await rate('SETTLE_RATE', `[[${at},${4 * unit}]]`, `[[-1000,${6 * unit}]]`);
      expect([await ask(11), await ask(10)]).toEqual(['RATE_LIMITED', 'ok']);
    });

    it("waits behind the release's costly booking, until that is given back", async () => {
      const hoursToWait = async () => {
        const { error } = await (
          await replica()
        ).pipeline.executeOutcome(() => {}, costing(20 * unit));
        return Math.round(error.retryAfter / HOUR);
      };
      await (await replica()).ask(20);
      const { granted, booking } = await take({ costs: [20 * unit], patience: 2 * HOUR * 1000 });
      expect([granted, await hoursToWait()]).toEqual([0, 2]);
      await take({ refunds: [[booking, 20 * unit]] });
      expect(await hoursToWait()).toBe(1);
    });
  });

  it('has its list carried into sums, when the release raises the limit', async () => {
    const replica = (permitLimit) =>
      join(limiter({ ...limit('sliding-window', permitLimit), cost }));
    await (await replica(1000)).call(undefined, costing(900));
    const keys = keysOf('rateLimiter', 'sliding-sums', 'sliding-window');
    const previous = argumentsOf('sliding-window', 1000).slice(0, 4);
    await run(
      'TAKE',
      keys,
      ...argumentsOf('sliding-sums', 20_000),
      requestOf({ costs: [100] }),
      ...previous,
    );
    const { call } = await replica(20_000);
    expect(await call(undefined, costing(19_001))).toBe('RATE_LIMITED');
    expect(await call(undefined, costing(19_000))).toBe('ok');
  });

  it("pools the failure of the release's stream, which was counted as a call before", async () => {
    const one = await join({
      circuitBreaker: { shared, consecutiveFailures: 2, breakDuration: HOUR },
    });
    await count('eu', 1, 0, 0, 0);
    await count('eu', 0, 1, 1, 1);
    await one.call(fail, { partition: 'eu' });
    const read = () => run('READ', keysOf('circuitBreaker', 'circuits'), -1);
    const [field] = await until(async () => JSON.parse(await read()).circuits[0]);
    expect(field).toBe('circuit:eu');
  });

  describe('a pause', () => {
    const pausing = limiter({ ...limit('sliding-window', 20), cost: 1, pauseOnThrottle: true });
    const take = async (request) => {
      const keys = keysOf('rateLimiter', 'sliding-window', 'paused');
      const reply = await run(
        'TAKE',
        keys,
        ...argumentsOf('sliding-window', 20),
        requestOf(request),
      );
      return { granted: reply[2], pause: reply[5] };
    };

    it('of the release holds here', async () => {
      const { pipeline } = await join(pausing);
      await take({ pause: 30_000 });
      const { error } = await pipeline.executeOutcome(() => {});
      expect(error).toMatchObject({ code: 'RATE_LIMITED', retryAfter: expect.closeTo(30_000, -4) });
    });

    it('holds for the release', async () => {
      const { call } = await join(pausing);
      await call(() => new Response(null, { status: 429, headers: { 'retry-after': '30' } }));
      await until(async () => (await take({ pause: 0 })).pause);
      expect(await take({ costs: [1], pause: 0 })).toEqual({
        granted: 0,
        pause: expect.closeTo(30_000, -4),
      });
    });
  });

  describe('an experiment', () => {
    async function shaken() {
      const one = operate((await join({}, { chaos: { enabled: true } })).app);
      await until(() => listeners('controls'));
      await one.control.setChaos('shop', { injectionRate: 1, fault: true });
      return one;
    }

    it('that the release has ended is reported as stopped', async () => {
      const { events } = await shaken();
      const changes = Object.entries({
        'chaos:shop': '',
        'chaos-note:shop': '{"stopped":true}',
      }).flatMap(([field, value]) => [field, '*', 0, value, 'end', 0]);
      await run('CONTROLS', ['{controls}'], channelOf('controls'), 'end', ...changes);
      expect((await until(() => events('OnChaosEnded')[0])).reason).toBe('stopped');
    });

    it('is ended as the release reads it', async () => {
      await (await shaken()).control.endChaos('shop');
      const [, rows] = await run('CONTROLS', ['{controls}']);
      const entries = Object.fromEntries(
        rows.map(([field, id, , , value]) => [field, { id, value }]),
      );
      expect(entries).toMatchObject({
        'chaos:shop': { value: '' },
        'chaos-note:shop': { id: entries['chaos:shop'].id, value: '{"stopped":true}' },
      });
    });
  });
});
