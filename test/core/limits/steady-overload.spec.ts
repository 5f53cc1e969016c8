import { MemoryStore, PipelineProvider } from 'nestjs-resilience-pipelines';
import { seededRandom } from '../../../lib/core/util/random.js';
import { setUp, start } from '../../support/calls.js';
import { FakeClock } from '../../support/clock.js';
import { start as startApp } from '../../support/nest.js';
import { taking } from '../../support/taking.js';

/** Each has a mean of 200 ms, and hardly ever reaches the timeout of 2 s. */
const LATENCIES = {
  constant: () => 200,
  uniform: (random) => 20 + 360 * random(),
  exponential: (random) => Math.min(1500, -200 * Math.log(1 - random())),
  bimodal: (random) => (random() < 0.8 ? 50 : 800),
};

/** Offers `load` times the capacity, and gives the share of the capacity that was served. */
async function overload(
  { pipeline, clock },
  { perSecond, load, latency, heeds = true, calls = 800 },
) {
  const random = seededRandom(`${load} ${latency}`);
  const seconds = calls / perSecond;
  let served = 0;
  for (let at = 0; at < seconds * 1000; at += 1000 / (perSecond * load)) {
    const ms = LATENCIES[latency](random);
    const call = () =>
      pipeline.executeOutcome(taking(clock, ms, heeds)).then(({ ok }) => (served += ok));
    clock.schedule(call, at);
  }
  await clock.advance(seconds * 1000);
  return served / calls;
}

describe('a queue under steady overload', () => {
  const circuitBreaker = { failureRatio: 0.1, minimumThroughput: 20, breakDuration: '1h' };
  const bulkhead = { permitLimit: 4, queueLimit: Infinity };
  const cases = Object.keys(LATENCIES).flatMap((latency) => [
    { latency, load: 1.25, heeds: true },
    { latency, load: 3, heeds: false },
  ]);

  it.each(cases)(
    'keeps a bulkhead 90%% useful: $latency latency, $load times capacity',
    async (given) => {
      const app = setUp({ circuitBreaker, timeout: '2s', bulkhead }, { onEvent: undefined });
      const served = await overload(app, { perSecond: 20, ...given });
      expect(served).toBeGreaterThan(0.9);
      expect(app.pipeline.circuitState).toBe('closed');
    },
  );

  it.each(['sliding-window', 'fixed-window', 'token-bucket'])(
    'keeps a %s limiter 90%% useful',
    async (algorithm) => {
      const rateLimiter = { algorithm, permitLimit: 10, window: 500, queueLimit: Infinity };
      const app = setUp(
        { totalTimeout: '2s', retry: { delay: 0 }, circuitBreaker, rateLimiter },
        { onEvent: undefined },
      );
      const served = await overload(app, { perSecond: 20, load: 2, latency: 'uniform' });
      expect(served).toBeGreaterThan(0.9);
      expect(app.pipeline.circuitState).toBe('closed');
    },
  );

  it('keeps a bulkhead 90% useful with a dedupe between it and the timeout', async () => {
    let calls = 0;
    const key = () => calls++;
    const app = setUp((it) => it.addTimeout('2s').addDedupe({ key }).addBulkhead(bulkhead));
    const served = await overload(app, { perSecond: 20, load: 3, latency: 'constant' });
    expect(served).toBeGreaterThan(0.9);
  });

  it('keeps a shared bulkhead 90% useful', async () => {
    const clock = new FakeClock();
    const db = { circuitBreaker, timeout: '2s', bulkhead: { ...bulkhead, shared: true } };
    const app = await startApp({
      clock,
      store: new MemoryStore(),
      telemetry: false,
      pipelines: { db },
    });
    const pipeline = app.get(PipelineProvider).get('db');
    const served = await overload(
      { pipeline, clock },
      { perSecond: 20, load: 2, latency: 'uniform' },
    );
    expect(served).toBeGreaterThan(0.9);
    expect(pipeline.circuitState).toBe('closed');
    await clock.advance('10s');
  });

  it.each([
    ['bulkhead', { timeout: '1s', bulkhead: { permitLimit: 2, queueLimit: 50 } }],
    [
      'rate limiter',
      { totalTimeout: '1s', rateLimiter: { permitLimit: 1, window: 100, queueLimit: 50 } },
    ],
  ])(
    'still lets the circuit open when the dependency behind a busy %s hangs',
    async (_, limits) => {
      const { pipeline, clock } = setUp({
        circuitBreaker: { consecutiveFailures: 3, breakDuration: '1h' },
        ...limits,
      });
      const offer = async (seconds, ms) => {
        for (let call = 0; call < seconds * 20; call++) {
          start(pipeline, taking(clock, ms));
          await clock.advance(50);
        }
      };
      await offer(10, 200);
      expect(pipeline.circuitState).toBe('closed');
      await offer(10, 1e9);
      expect(pipeline.circuitState).toBe('open');
    },
  );
});
