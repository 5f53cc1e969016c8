import { inspect } from 'node:util';
import { PipelineProvider } from 'nestjs-resilience-pipelines';
import { flush } from '../../../support/clock.js';
import { breaker, memoryFleet, statesOf } from '../../../support/store/fleet.js';

const shared = true;
const contentsOf = (store) => inspect(store, { depth: 8, maxArrayLength: null });

describe('a MemoryStore', () => {
  it('keeps the breakers of two pipelines apart', async () => {
    const { join } = memoryFleet();
    const pipelines = { pay: breaker(), mail: breaker() };
    const [a, b] = [await join(breaker(), { pipelines }), await join(breaker(), { pipelines })];
    await a.fail();
    const mail = b.app.get(PipelineProvider).get('mail');
    expect([statesOf(b), mail.circuitState]).toEqual([['open'], 'closed']);
  });

  it.each([
    ['rate limit', { rateLimiter: { shared, permitLimit: 1, window: '1s' } }],
    ['budget', { retry: { budget: { shared, window: '1s' } } }],
    ['bulkhead', { bulkhead: { shared, permitLimit: 1 } }],
  ])('lets go of the partitions of a %s that are over', async (_, definition) => {
    const { join, clock, store } = memoryFleet();
    const a = await join(definition);
    const visit = (name, length) =>
      Promise.all(Array.from({ length }, (_, id) => a.succeed(1, { partition: name + id })));
    await visit('earlier', 70);
    await clock.advance('1s');
    await visit('later', 60);
    await a.begin({ partition: 'current' });
    expect(contentsOf(store)).toContain('current');
    expect(contentsOf(store)).not.toContain('earlier');
  });

  it('does not grow under steady traffic', async () => {
    const { join, clock, store } = memoryFleet();
    const a = await join({ retry: { budget: { shared, window: '1s' } } });
    const sizeAfter = async (calls) => {
      for (let call = 0; call < calls; call++) await a.succeed().then(() => clock.advance(100));
      return contentsOf(store).split('\n').length;
    };
    const size = await sizeAfter(20);
    expect(await sizeAfter(20)).toBeLessThanOrEqual(size + 2);
  });

  it('counts the probes that have passed against halfOpenProbes', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, breaker({ halfOpenProbes: 2 }));
    await a.fail();
    await clock.advance('2s');
    await a.succeed();
    await a.begin();
    expect(await b.succeed()).toEqual(['CIRCUIT_OPEN']);
  });

  it('gives out a lease for each that has expired, and no more', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, breaker({ halfOpenProbes: 2, probeTimeout: 100 }));
    await a.fail();
    await clock.advance('2s');
    await Promise.all([a.begin(), a.begin()]);
    await clock.advance(100);
    const calls = [await b.begin(), await b.begin(), await b.begin()];
    expect(calls.map(({ status }) => status)).toEqual(['running', 'running', 'CIRCUIT_OPEN']);
  });

  it('ends a run of failures at a success that comes in one batch with a failure', async () => {
    const { several, clock } = memoryFleet();
    const [a, b] = await several(2, breaker({ consecutiveFailures: 3 }));
    await b.succeed();
    await a.fail(2);
    await clock.advance(200);
    await b.succeed();
    await b.fail();
    await clock.advance(200);
    await b.fail();
    await clock.advance(200);
    expect(statesOf(a, b)).toEqual(['closed', 'closed']);
  });

  it('ends chaos for all at its time, also for a later replica, and forgets it a day later', async () => {
    const { join, clock, store } = memoryFleet();
    const enter = () => join({ timeout: '1s' }, { chaos: { enabled: true } });
    const a = await enter();
    await clock.advance('1m');
    await a.control.setChaos(
      'pay',
      { injectionRate: 1, fault: { message: 'drill' } },
      { duration: '1m' },
    );
    await a.app.close();
    await clock.advance(59_999);
    const b = await enter();
    expect(await b.admits(1)).toBe(0);
    await clock.advance(1);
    expect([await b.admits(1), await (await enter()).admits(1)]).toEqual([1, 1]);
    await clock.advance('24h');
    await enter();
    await flush();
    expect(contentsOf(store)).not.toContain('drill');
  });
});
