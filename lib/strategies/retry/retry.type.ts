import { budgetTraits } from '../../core/limits/budget.js';
import type { Review, StrategyType } from '../../core/strategy-type.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { retryBounds } from './bounds.js';
import { type RetryDelayArguments, retrySchema, type RetrySettings } from './retry.options.js';
import { Retry } from './retry.strategy.js';

const review = (settings: RetrySettings): Review => ({
  *alone() {
    const { backoffMultiplier, backoffType, delay } = settings;
    if (backoffMultiplier && (backoffType !== 'exponential' || Array.isArray(delay))) {
      const message = "has no effect unless backoffType is 'exponential' and delay is not a list";
      yield { option: 'backoffMultiplier', message };
    }
  },
  *insideTotalTimeout(total) {
    if (settings.maxRetryAttempts === 0 || settings.useJitter || settings.delayGenerator) return;
    const delay = Math.min([settings.delay].flat()[0] ?? 0, settings.maxDelay ?? Infinity);
    const message = `${delay} ms does not fit in the totalTimeout of ${total} ms, so nothing is retried. Lower delay, or raise totalTimeout.`;
    if (delay >= total) yield { option: 'delay', message };
  },
});

export const retry: StrategyType<RetrySettings, Retry> = {
  kind: 'retry',
  name: 'Retry',
  schema: retrySchema,
  create: (settings, host, previous) => new Retry(settings, host, previous),
  traits: { startsAttempts: true, waits: true },
  traitsFor: ({ budget, maxRetryAttempts }) => ({
    repeats: maxRetryAttempts > 0,
    ...budgetTraits(budget),
  }),
  review,
  bounds: retryBounds,
  simulated,
  unusedOptions,
};

/** Above 0, yet too short to move the clock. */
const INSTANT = 1e-300;

/** Retries without a delay wait for Node's event loop, where the virtual clock would run past them. */
function simulated({ delay, maxDelay, delayGenerator }: RetrySettings): object {
  const nonZero = (ms: number): number => (ms === 0 ? INSTANT : ms);
  return {
    randomizer: undefined,
    delay: typeof delay === 'number' ? nonZero(delay) : delay.map(nonZero),
    ...(delay === 0 && { backoffType: 'constant' }),
    ...(maxDelay === 0 && { maxDelay: INSTANT }),
    ...(delayGenerator && {
      delayGenerator: async (args: RetryDelayArguments) =>
        nonZero(toMilliseconds((await delayGenerator(args)) ?? -1)),
    }),
  };
}

function* unusedOptions(settings: RetrySettings): Iterable<string> {
  const { maxRetryAttempts, delay, maxDelay = Infinity, useJitter } = settings;
  if (maxRetryAttempts === 0) {
    yield* Object.keys(settings).filter((key) => key !== 'maxRetryAttempts');
  }
  const longest = longestDelay(settings);
  const jitters = useJitter && longest > 0;
  if (!jitters) yield* ['useJitter', 'randomizer'];
  if (Array.isArray(delay) || delay === 0 || (maxRetryAttempts === 1 && !jitters)) {
    yield 'backoffType';
  }
  if (longest <= maxDelay) yield 'maxDelay';
  if (!settings.respectRetryAfter) yield 'maxRetryAfter';
}

/** No delay before a retry is longer than this, even without `maxDelay`. */
function longestDelay(settings: RetrySettings): number {
  const { delay, backoffType, backoffMultiplier = 2, useJitter, maxRetryAttempts } = settings;
  const base = Math.max(...[delay].flat());
  if (base === 0) return 0;
  const growth = {
    constant: 1,
    linear: maxRetryAttempts,
    exponential: backoffMultiplier ** (maxRetryAttempts - 1),
  };
  const type = Array.isArray(delay) ? 'constant' : backoffType;
  const jitter = type === 'exponential' ? 2 / 1.4 : 1.25;
  return base * growth[type] * (useJitter ? jitter : 1);
}
