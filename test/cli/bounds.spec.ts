import * as fc from 'fast-check';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
import { boundsOf } from '../../lib/cli/check/bounds.js';
import { nextTurn } from '../../lib/core/time/real-timers.js';
import { seededRandom } from '../../lib/core/util/random.js';
import { newRegistry, resolveIn } from '../../lib/simulate/replicas.js';
import { VirtualClock } from '../../lib/simulate/virtual-clock.js';

const ms = fc.integer({ min: 1, max: 40 }).map((it) => it * 50);
const maybe = <T>(value: fc.Arbitrary<T>) => fc.option(value, { nil: undefined });
const queue = {
  permitLimit: fc.integer({ min: 1, max: 2 }),
  queueLimit: fc.nat(4),
  queueTimeout: maybe(ms),
};
const step = (method: string, options: fc.Arbitrary<unknown>) =>
  fc.tuple(fc.constant(method), options);

const retryOptions = {
  maxRetryAttempts: fc.nat(4),
  backoffType: fc.constantFrom('constant', 'linear', 'exponential'),
  delay: fc.oneof(ms, fc.array(ms, { minLength: 1, maxLength: 3 })),
  maxDelay: maybe(ms),
  useJitter: fc.boolean(),
  respectRetryAfter: fc.boolean(),
  maxRetryAfter: fc.constantFrom(1000, 3000),
};
const retry = step('addRetry', fc.record(retryOptions));
const timeout = step('addTimeout', ms);
const strategy = fc.oneof(
  retry,
  step(
    'addTimeout',
    ms.map((it) => it * 4),
  ),
  step(
    'addHedging',
    fc.record({
      maxHedgedAttempts: fc.integer({ min: 1, max: 2 }),
      delay: fc.oneof(ms, fc.constantFrom(0, Infinity, 'p95')),
    }),
  ),
  step('addBulkhead', fc.record(queue)),
  step(
    'addRateLimiter',
    fc.record({
      ...queue,
      window: ms,
      algorithm: fc.constantFrom('sliding-window', 'fixed-window', 'token-bucket'),
    }),
  ),
  step('addCircuitBreaker', fc.constant({ consecutiveFailures: 5 })),
);

const recipeOf = (steps) => (builder) =>
  steps.reduce((it, [add, options]) => it[add](options), builder);

function boundsFor(definitions: object, retryAfter = false) {
  const declared = Object.entries(definitions).map(([name, definition]) => ({
    name,
    path: name,
    definition,
  }));
  return boundsOf(resolveIn(newRegistry(), declared).at(-1)!.strategies, { retryAfter });
}

/** The longest time and the most attempts among calls that start together. */
async function measure(
  steps,
  calls: number,
  random: () => number,
  attempt: (clock) => Promise<unknown>,
) {
  const clock = new VirtualClock(() => {});
  const pipeline = createPipeline(recipeOf(steps), { clock, random });
  const seen = Array.from({ length: calls }, () => ({ time: Infinity, attempts: 0 }));
  for (const call of seen) {
    const work = () => (call.attempts++, attempt(clock));
    void pipeline.executeOutcome(work).then(() => (call.time = clock.now()));
  }
  // Lets the calls get as far as they can before time moves.
  await nextTurn();
  await clock.runUntil(1e9);
  return {
    time: Math.max(...seen.map(({ time }) => time)),
    attempts: Math.max(...seen.map(({ attempts }) => attempts)),
  };
}

describe("a pipeline's longest call and most attempts", () => {
  it('are never exceeded by the engine', async () => {
    const steps = fc.array(strategy, { maxLength: 4 });
    const property = fc.property(
      steps,
      timeout,
      fc.boolean(),
      fc.nat(),
      async (outer, last, retryAfter, seed) => {
        const all = [...outer, last];
        const draw = seededRandom(seed);
        const pick = <T>(...values: T[]) => values[Math.floor(draw() * values.length)] as T;
        const fail = (clock) =>
          new Promise((_, reject) => {
            const headers = retryAfter
              ? pick({}, ...['0', '1', '3'].map((it) => ({ 'retry-after': it })))
              : {};
            const error = Object.assign(new Error('busy'), { status: 503, headers });
            clock.schedule(() => reject(error), pick(0, 0, (last[1] as number) - 1, 5000));
          });

        const seen = await measure(all, 4, () => pick(0, draw(), 1 - 1e-9), fail);

        const bounds = boundsFor({ all: recipeOf(all) }, retryAfter);
        expect(seen.time).toBeLessThanOrEqual((bounds.time as number) + 1e-3);
        expect(seen.attempts).toBeLessThanOrEqual(bounds.attempts as number);
      },
    );

    await fc.assert(property, { seed: 1, numRuns: 1000 });
  });

  it('are reached by retries of attempts that hang', async () => {
    const retries = fc.array(retry, { minLength: 1, maxLength: 2 });
    const property = fc.property(retries, timeout, async (outer, last) => {
      const all = [...outer, last];

      const seen = await measure(
        all,
        1,
        () => 1 - 1e-12,
        () => new Promise(() => {}),
      );

      const bounds = boundsFor({ all: recipeOf(all) });
      expect(seen.time).toBeCloseTo(bounds.time as number, 2);
      expect(seen.attempts).toBe(bounds.attempts);
    });

    await fc.assert(property, { seed: 1, numRuns: 200 });
  });

  it('count the pipelines inside', () => {
    const inner = { retry: { maxRetryAttempts: 1, delay: 10 }, timeout: 100 };
    const outer = (builder) =>
      builder.addRetry({ maxRetryAttempts: 2, delay: 5 }).addPipeline('inner');

    expect(boundsFor({ inner, outer })).toEqual({ time: 640, attempts: 6 });
  });

  it.each([
    [{ timeout: () => 5 }, { time: 'function', attempts: 1 }],
    [
      { totalTimeout: 50, timeout: () => 5 },
      { time: 50, attempts: 1 },
    ],
    [
      { retry: { delayGenerator: () => 5 }, timeout: 5 },
      { time: 'function', attempts: 4 },
    ],
    [{ retry: { delayGenerator: () => 5 } }, { time: Infinity, attempts: 4 }],
    [
      { totalTimeout: 1000, retry: { maxRetryAttempts: Infinity, delay: 100 } },
      { time: 1000, attempts: 10 },
    ],
    [
      { retry: { maxRetryAttempts: 999_999, delay: 1 }, timeout: 1 },
      { time: 1_999_999, attempts: 1e6 },
    ],
  ])('allow for functions and endless retries (%#)', (definition, bounds) => {
    expect(boundsFor({ definition })).toEqual(bounds);
  });
});
