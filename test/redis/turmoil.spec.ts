import { setTimeout as sleep } from 'node:timers/promises';
import * as fc from 'fast-check';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { useRedisRelays } from '../support/redis-relay.js';
import { useReplicas } from '../support/replicas.js';
import { until } from '../support/until.js';

const SEED = Number(process.env.TURMOIL_SEED ?? 1);
const REPLICAS = 4;
const LIMIT = 400;
const FAULTS = ['stall', 'cut', 'restart'];

/** Each fault meets quotas of its own, which the later ones find used. None is renewed in the run. */
const quotas = ['sliding-window', 'fixed-window', 'token-bucket'].flatMap((algorithm) =>
  [...FAULTS, ...FAULTS].map((_, step) => ({ name: `${algorithm}-${step}`, algorithm, step })),
);
const pipelines = Object.fromEntries([
  ['switch', { circuitBreaker: true }],
  ...quotas.map(({ name, algorithm }) => [
    name,
    {
      circuitBreaker: { shared: true },
      rateLimiter: { shared: true, algorithm, permitLimit: LIMIT, window: '1000d' },
    },
  ]),
]);

/** Every kind of fault twice, in an order and with lengths that follow from the seed. */
async function schedule(seed) {
  const step = fc.record({
    victim: fc.nat(REPLICAS - 1),
    lasts: fc.integer({ min: 300, max: 900 }),
    calm: fc.integer({ min: 100, max: 700 }),
  });
  const all = [...FAULTS, ...FAULTS];
  const [kinds] = await fc.sample(fc.shuffledSubarray(all, { minLength: all.length }), {
    seed,
    numRuns: 1,
  });
  const steps = await fc.sample(step, { seed, numRuns: kinds.length, unbiased: true });
  return kinds.map((kind, index) => ({ kind, ...steps[index] }));
}

/** Checks one quota against the bounds in docs/recipes/redis.md, round by round. */
class Audit {
  shared = 0;
  alone = 0;
  /** Permits that the first replica to reach an emptied Redis may not have heard of. */
  unheard = 0;
  readonly breaches = [];
  /** For each replica: what had been spent when it last heard, and what it has admitted since. */
  private readonly views = Array.from({ length: REPLICAS }, () => ({
    shared: 0,
    all: 0,
    alone: 0,
  }));

  round(results: string[][]) {
    const before = { shared: this.shared, all: this.shared + this.alone };
    results.forEach((own, replica) => {
      const [shared, alone] = ['shared', 'alone'].map(
        (kind) => own.filter((it) => it === kind).length,
      );
      if (shared > 0) this.views[replica] = { ...before, alone: 0 };
      const view = this.views[replica];
      view.alone += alone;
      this.shared += shared;
      this.alone += alone;
      const share = Math.ceil((LIMIT - view.shared + this.unheard) / REPLICAS);
      if (alone > 0 && view.alone > share) this.breaches.push({ replica, ...view, share });
    });
  }

  restart() {
    this.unheard += this.shared + this.alone - Math.min(...this.views.map(({ all }) => all));
  }
}

describeWithRedis(
  `four processes under traffic, through stalls, cuts and restarts (seed ${SEED})`,
  () => {
    const redis = useRedis();
    const relay = useRedisRelays();
    const spawn = useReplicas();

    it('keep within the stated bounds, and end connected and isolated', async () => {
      const links = await Promise.all(Array.from({ length: REPLICAS }, () => relay(redis)));
      const join = ({ host, port }) =>
        spawn({ redis: `redis://${host}:${port}`, pipelines, store: { timeout: 250 } });
      const fleet = await Promise.all(links.map(join));
      const isConnected = async (replica) =>
        (await replica.events()).findLast((name) => /^OnStore/.test(name)) !== 'OnStoreLost';
      await until(
        async () => (await redis.admin.hlen('resilience:v1:{replicas}:probe')) === REPLICAS,
      );
      await until(() =>
        fleet[0].control('isolate', 'switch').then(
          () => true,
          () => false,
        ),
      );
      for (const replica of fleet)
        await until(async () => (await replica.state('switch')) === 'isolated');

      const audits = quotas.map(() => new Audit());
      const round = async (callsFor) => {
        const results = await Promise.all(
          quotas.map(({ name, step }) =>
            Promise.all(fleet.map((it) => it.admit(name, callsFor(step)))),
          ),
        );
        results.forEach((each, index) => audits[index].round(each));
        return results.flat(2);
      };
      const faults = {
        stall: [() => redis.freeze(), () => redis.thaw()],
        cut: [(link) => link.cut(true), (link) => link.cut(false)],
        restart: [
          () => redis.kill(),
          () => redis.start().then(() => audits.forEach((it) => it.restart())),
        ],
      };
      let [current, flooding, over] = [0, false, false];
      // A trickle, and during a fault more than a replica's share of that fault's quotas.
      const traffic = (step) => (step > current ? 0 : step === current && flooding ? 40 : 1);
      const turmoil = (async () => {
        for (const step of await schedule(SEED)) {
          const [begin, end] = faults[step.kind];
          await sleep(step.calm);
          await begin(links[step.victim]);
          flooding = true;
          await sleep(step.lasts);
          await end(links[step.victim]);
          [current, flooding] = [current + 1, false];
        }
      })().finally(() => (over = true));
      while (!over) await Promise.all([round(traffic), sleep(80)]);
      await turmoil;

      for (const replica of fleet) await until(() => isConnected(replica));
      await until(async () => (await round(() => 100)).every((it) => it === 'refused'));
      for (const { shared, alone, unheard, breaches } of audits) {
        expect(breaches).toEqual([]);
        expect(shared).toBeLessThanOrEqual(LIMIT + unheard);
        expect(shared + alone).toBeLessThanOrEqual(2 * LIMIT + REPLICAS);
        // A lost reply wastes permits, but an outage must not swallow the quota.
        expect(shared + alone).toBeGreaterThan(LIMIT / 2);
      }
      expect(Math.max(...audits.map(({ alone }) => alone))).toBeGreaterThan(0);

      // Every quota is now known to be spent, and no fault may reopen one.
      for (const [begin, end] of Object.values(faults)) {
        await begin(links[0]);
        expect(new Set(await round(() => 20))).toEqual(new Set(['refused']));
        await end(links[0]);
        for (const replica of fleet) await until(() => isConnected(replica));
        expect(new Set(await round(() => 20))).toEqual(new Set(['refused']));
      }
      const newcomer = await join(redis);
      await until(async () => (await newcomer.state('switch')) === 'isolated');
      for (const { name } of quotas) expect(await newcomer.admit(name, 1)).toEqual(['refused']);
    }, 90_000);
  },
);
