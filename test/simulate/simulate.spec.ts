import { jest } from '@jest/globals';
import { createPipeline, ResilienceConfigError } from 'nestjs-resilience-pipelines/core';
import { scenarios, simulate } from 'nestjs-resilience-pipelines/simulate';
import { lasting, runOf } from './support.js';

const guarded = {
  fallback: { value: 1, ignore: ['BulkheadRejectedError', 'BrokenCircuitError'] },
  retry: { useJitter: true, delay: '1s', randomizer: Math.random },
  circuitBreaker: { minimumThroughput: 20, failureRatio: 0.8 },
  timeout: '100ms',
  bulkhead: { permitLimit: 3 },
};
const rough = lasting('10s', { failureRate: 0.5, patience: '2s', replicas: 2 });

describe('results', () => {
  it('are the same for one seed, and differ for another', async () => {
    const first = await runOf(guarded, rough, 7);
    expect(await runOf(guarded, rough, 7)).toEqual(first);
    expect(await runOf(guarded, rough, 8)).not.toEqual(first);
  });

  it('give every pipeline the same calls', async () => {
    const { runs } = await simulate({ pipelines: { guarded, bare: {} }, scenario: rough });
    const [one, other] = runs.map(({ seconds }) => seconds.map(({ calls }) => calls));
    expect(runs.map(({ pipeline }) => pipeline)).toEqual(['guarded', 'bare']);
    expect(one).toEqual(other);
  });

  it.each(Object.keys(scenarios))('add up in %s, and survive JSON', async (name) => {
    const run = await runOf(guarded, { ...scenarios[name], rate: 20 });
    for (const field of ['calls', 'succeeded', 'covered', 'refused', 'failed', 'attempts']) {
      for (const parts of [run.seconds, run.phases]) {
        expect(parts.reduce((sum, part) => sum + part[field], 0)).toBe(run[field]);
        expect(parts.filter((part) => !(part[field] >= 0))).toEqual([]);
      }
    }
    expect(run.scenario).toBe(name);
    expect(JSON.parse(JSON.stringify(run))).toEqual(run);
  });

  it('count an answer that outlasts the patience as a failure', async () => {
    const run = await runOf({}, lasting('2s', { latency: '3s', spread: 0, patience: '1s' }));
    expect(run).toMatchObject({ failed: run.calls, attempts: run.calls, p99: 1000 });
  });

  it('have no calls where there is no load', async () => {
    const run = await runOf({}, { phases: [{ duration: '2s', load: 0 }] });
    expect(run).toMatchObject({ calls: 0, attempts: 0, p99: 0 });
  });

  it("are the same under Jest's fake timers", async () => {
    const real = await runOf(guarded, rough);
    jest.useFakeTimers();
    try {
      expect(await runOf(guarded, rough)).toEqual(real);
      expect(jest.getTimerCount()).toBe(0);
    } finally {
      jest.useRealTimers();
    }
  });
});

describe("the user's code", () => {
  it('is not run for fallbacks, observers, caches, partitions or chaos', async () => {
    const spy = jest.fn(() => 'key');
    const payments: any = {
      partitionBy: spy,
      release: spy,
      fallback: { fallbackAction: spy, onFallback: spy },
      cache: { ttl: '1m', key: spy, store: { get: spy, set: spy, delete: spy } },
      dedupe: { key: spy },
      retry: { delay: 0, onRetry: spy },
      circuitBreaker: { breakDuration: 500, onOpened: spy, onHalfOpened: spy, onClosed: spy },
      rateLimiter: { permitLimit: 120, window: '1s', onRejected: spy },
      timeout: { timeout: 60, onTimeout: spy },
      bulkhead: { permitLimit: 3, onRejected: spy },
    };
    const hedged: any = { hedging: { delay: 10, actionGenerator: spy, onHedging: spy } };
    const chaotic: any = { chaos: { fault: { injectionRate: 1, enabled: spy } } };
    const { runs, notes } = await simulate({
      pipelines: { payments, hedged, chaotic },
      scenario: rough,
    });
    expect(spy).not.toHaveBeenCalled();
    expect(runs[0].covered).toBeGreaterThan(0);
    expect(runs[1].attempts).toBeGreaterThan(runs[1].calls);
    expect(notes).toEqual([
      'payments: its cache is left out, as if no two calls were alike',
      'payments: its dedupe is left out, as if no two calls were alike',
      'payments: all of its calls are in one partition',
      'chaotic: its chaos is left out',
    ]);
  });

  it('is not run in a pipeline that is included by name', async () => {
    const fallbackAction = jest.fn();
    const { runs } = await simulate({
      pipelines: {
        outer: (it) => it.addPipeline('inner'),
        inner: { fallback: { fallbackAction } },
      },
      scenario: rough,
    });
    expect(runs[0].covered).toBeGreaterThan(0);
    expect(fallbackAction).not.toHaveBeenCalled();
  });

  it('is not run in a pipeline that is already built, which is refused', async () => {
    const fallbackAction = jest.fn();
    const live = createPipeline({ fallback: { fallbackAction } });
    await expect(runOf((it) => it.addPipeline(live), rough)).rejects.toThrow(/already built/);
    expect(fallbackAction).not.toHaveBeenCalled();
  });

  it('is reported when it throws', async () => {
    const timeout = ({ context }) => context.args[0].limit;
    await expect(runOf({ timeout: { timeout } }, rough)).rejects.toThrow(
      /A function in pipeline 'payments' threw/,
    );
  });
});

describe('refusals', () => {
  const valid = { pipelines: { payments: {} }, scenario: 'steady' };

  it.each<[any, RegExp]>([
    [{ pipelines: {} }, /pipelines: .*at least one definition/],
    [{ pipelines: { payments: { retyr: true } } }, /pipelines\.payments\.retyr.*retry/],
    [{ scenario: undefined }, /scenario/],
    [{ scenario: 'outgae' }, /unknown scenario 'outgae'.*outage/],
    [{ scenario: 'constructor' }, /unknown scenario/],
    [{ scenario: { phases: [] } }, /scenario\.phases/],
    [{ scenario: lasting('1.5s') }, /duration.*whole seconds/],
    [{ scenario: lasting(0) }, /duration/],
    [{ scenario: lasting(Infinity) }, /duration/],
    [{ scenario: lasting('1s', { rate: -1 }) }, /scenario\.rate.*above 0/],
    [{ scenario: lasting('1s', { rate: NaN }) }, /scenario\.rate/],
    [{ scenario: lasting('1s', { failureRate: 20 }) }, /scenario\.failureRate/],
    [{ scenario: lasting('1s', { latency: 'soon' }) }, /scenario\.latency/],
    [{ scenario: lasting('1s', { replicas: 0 }) }, /scenario\.replicas/],
    [{ seed: {} }, /seed/],
    [{ sead: 1 }, /sead.*seed/],
  ])('names the mistake in %j', async (change, message) => {
    const result = simulate({ ...valid, ...change });
    await expect(result).rejects.toThrow(ResilienceConfigError);
    await expect(result).rejects.toThrow(message);
  });

  const endless = { maxRetryAttempts: Infinity, delay: 0, shouldHandle: () => true };

  it.each<[string, any, any, RegExp]>([
    ['too many calls', {}, lasting('60s', { rate: 1e6 }), /60,000,000 calls.*lower its rate/],
    ['too long a run', {}, lasting('48h', { rate: 1 }), /shorten its phases/],
    [
      'endless retries that let no time pass',
      {
        retry: { ...endless, respectRetryAfter: false },
        rateLimiter: { permitLimit: 1, window: '1m' },
      },
      'steady',
      /no time passes/,
    ],
    [
      'endless retries that pile up',
      { retry: { ...endless, delay: '1h' } },
      lasting('60s', { rate: 10_000, failureRate: 1 }),
      /calls are waiting at once/,
    ],
  ])('refuses %s', async (_, pipeline, scenario, message) => {
    const result = runOf(pipeline, scenario);
    await expect(result).rejects.toThrow(RangeError);
    await expect(result).rejects.toThrow(message);
  });
});
