import * as fc from 'fast-check';
import { scenarios } from 'nestjs-resilience-pipelines/simulate';
import { expectNear, lasting, runOf } from './support.js';

describe('the model against arithmetic', () => {
  it.each([
    [0.2, 0],
    [0.5, 1],
    [0.5, 3],
  ])('at a failure rate of %d, %d retries succeed 1 − pⁿ⁺¹ of the time', async (p, n) => {
    const run = await runOf(
      { retry: { maxRetryAttempts: n, delay: 10 } },
      lasting('60s', { failureRate: p, workers: 100 }),
    );
    const success = 1 - p ** (n + 1);
    expectNear(run.calls, 6000, 3 * Math.sqrt(6000));
    expectNear(run.succeeded / run.calls, success, 0.015);
    expectNear(run.attempts / run.calls, success / (1 - p), 0.04);
  });

  it.each([
    { delay: 0 },
    { delay: 0, useJitter: true, backoffType: 'exponential' },
    { delayGenerator: () => 0 },
  ])('loses no time between retries with %j', async (delay) => {
    // Each of the 40 attempts fails after 2 ms.
    const retry = { maxRetryAttempts: 39, ...delay };
    const run = await runOf({ retry }, lasting('3s', { rate: 10, failureRate: 1 }));
    expect(run).toMatchObject({ attempts: 40 * run.calls, p50: 80, p99: 80 });
  });

  it.each([{ capacity: 0.4 }, { slowdown: 2.5 }])('serves its capacity after %j', async (dip) => {
    // 10 workers at 50 ms serve 200 calls a second, and 40% of that is 80.
    const run = await runOf(
      { bulkhead: { permitLimit: 20 } },
      { rate: 160, workers: 10, phases: [{ duration: '60s', ...dip }] },
    );
    expect(run.phases[0].possible).toBe(4800);
    expectNear(run.succeeded, 4800, 120);
  });

  it('keeps serving abandoned calls, so its backlog grows by the excess', async () => {
    const run = await runOf({ timeout: '1s' }, lasting('30s', { rate: 200, workers: 5 }));
    expectNear(run.seconds.at(-1).backlog, run.calls - 3000, 90);
    expect(run.seconds.at(-1).succeeded).toBe(0);
  });

  it.each([
    ['a bulkhead', { bulkhead: { permitLimit: 5 } }, { workers: 100 }, 'refused'],
    ['a dependency without a queue', {}, { workers: 5, queueLimit: 0 }, 'failed'],
  ])('%s turns away what Erlang B says', async (_, pipeline, dependency, fate) => {
    const offered = 100 * 0.05;
    const blocked = [1, 2, 3, 4, 5].reduce((b, n) => (offered * b) / (n + offered * b), 1);
    const run = await runOf(pipeline, lasting('120s', dependency));
    expectNear(run[fate] / run.calls, blocked, 0.015);
  });

  it.each([0, 0.5, 1])('has the percentiles of a log-normal with σ = %d', async (spread) => {
    const run = await runOf({}, lasting('100s', { rate: 200, workers: 1000, spread }));
    const median = 50 * Math.exp(-(spread ** 2) / 2);
    expectNear(run.p50 / median, 1, 0.03);
    expectNear(run.p99 / (median * Math.exp(2.326 * spread)), 1, 0.08);
  });

  it('mixes latencies by their weights', async () => {
    const latency = [
      { value: '10ms', weight: 3 },
      { value: '1s', weight: 1 },
    ];
    const run = await runOf({ timeout: 500 }, lasting('60s', { latency, spread: 0, workers: 99 }));
    expectNear(run.succeeded / run.calls, 0.75, 0.02);
  });

  it('serves exactly its quota', async () => {
    const run = await runOf({}, scenarios['rate-limited']);
    expect(run.phases[1]).toMatchObject({ succeeded: 50 * 60, possible: 50 * 60 });
  });

  it.each([
    [false, 4 * 10 * 20],
    [true, 10 * 20],
  ])('with shared: %s, four replicas let %d calls through a rate limit', async (shared, calls) => {
    const run = await runOf(
      { rateLimiter: { algorithm: 'fixed-window', permitLimit: 10, window: '1s', shared } },
      lasting('20s', { rate: 200, replicas: 4 }),
    );
    expectNear(run.succeeded, calls, calls / 20);
    expect(run.refused).toBe(run.calls - run.succeeded);
  });

  it.each([
    [false, 12],
    [true, 3],
  ])('with shared: %s, four bulkheads of three hold %d calls', async (shared, limit) => {
    const { seconds } = await runOf(
      { bulkhead: { permitLimit: 3, shared } },
      lasting('10s', { latency: '1s', replicas: 4 }),
    );
    expect(Math.max(...seconds.map(({ backlog }) => backlog))).toBe(limit);
    expect(new Set(seconds.map((second) => second.limit))).toEqual(new Set([limit]));
  });
});

describe('time to recover', () => {
  it('is the time that the backlog takes to drain', async () => {
    // 10 s at 50 calls a second over capacity leave 500, which then drain at 25 a second.
    const phases = [{ duration: '10s' }, { duration: '10s', capacity: 0.4 }, { duration: '60s' }];
    const run = await runOf({}, { latency: '40ms', workers: 5, phases });
    expectNear(run.timeToRecover, (run.seconds[19].backlog / 25) * 1000, 5000);
    expectNear(run.seconds[19].backlog, 500, 100);
  });

  it('is what is left of a break', async () => {
    const circuitBreaker = { consecutiveFailures: 5, breakDuration: '39.5s' };
    const run = await runOf({ circuitBreaker }, 'outage');
    expect(run.timeToRecover).toBe(10_000);
    expect([10, 30, 70].map((at) => run.seconds[at].openCircuits)).toEqual([0, 1, 0]);
  });

  it('is at most a second for a pipeline without state, whatever fails in the calm', async () => {
    const cases = fc.record({
      seed: fc.integer({ min: 1, max: 1e6 }),
      rate: fc.integer({ min: 2, max: 60 }),
      failureRate: fc.integer({ min: 0, max: 60 }).map((percent) => percent / 100),
      latency: fc.integer({ min: 20, max: 500 }),
    });
    await fc.assert(
      fc.asyncProperty(cases, async ({ seed, ...given }) => {
        const scenario = { ...scenarios.outage, ...given, workers: Infinity };
        const { timeToRecover } = await runOf({ timeout: '5s' }, scenario, seed);
        expect([0, 1000]).toContain(timeToRecover);
      }),
      { seed: 1, numRuns: 50 },
    );
  });

  it.each([1, 2, 3, 4])(
    'is what is left of a break where some always fail, on seed %d',
    async (seed) => {
      const circuitBreaker = { consecutiveFailures: 10, breakDuration: '39.5s' };
      const scenario = { ...scenarios.outage, rate: 40, failureRate: 0.2 };
      const run = await runOf({ circuitBreaker }, scenario, seed);
      // A probe may fail too, and bring a second break.
      const closesAt = run.seconds.findLastIndex(({ openCircuits }) => openCircuits > 0) + 1.5;
      expectNear(run.timeToRecover, (closesAt - 50) * 1000, 1000);
    },
  );

  it('is null for a pipeline that serves nothing', async () => {
    const run = await runOf({ timeout: 1 }, { ...scenarios.outage, rate: 5 });
    expect([run.succeeded, run.timeToRecover]).toEqual([0, null]);
  });

  it('is 0 when nothing lingers, null when retries keep the trouble going, and absent without any', async () => {
    const storm = { retry: { delay: 0 }, timeout: '1s' };
    expect((await runOf({}, 'outage')).timeToRecover).toBe(0);
    expect((await runOf(storm, { ...scenarios.spike, rate: 20 })).timeToRecover).toBeNull();
    expect(await runOf({}, lasting('5s'))).not.toHaveProperty('timeToRecover');
  });
});

it('shows no spike of attempts in the last second, however late the retries come', async () => {
  const retry = { maxRetryAttempts: 3, delay: '2s' };
  const { seconds } = await runOf({ retry }, lasting('10s', { failureRate: 1 }));
  expect(seconds.map(({ attempts, calls }) => attempts / calls)).toEqual(Array(10).fill(4));
});
