import type { CacheSettings } from '../strategies/cache/cache.options.js';
import type { ChaosSettings } from '../strategies/chaos/chaos.schema.js';
import type { CircuitBreakerSettings } from '../strategies/circuit-breaker/circuit-breaker.options.js';
import type { QueueSettings } from '../core/limits/queue-options.js';
import type { RateLimiterSettings } from '../strategies/rate-limiter/rate-limiter.options.js';
import type { RetrySettings } from '../strategies/retry/retry.options.js';
import type { TimeoutSettings } from '../strategies/timeout/timeout.options.js';

/** The options of a built-in strategy that have no effect, given its other options. */
export function unusedOptions(kind: string, settings: object): ReadonlySet<string> {
  return new Set(RULES[kind]?.(settings as never));
}

const RULES: Record<string, (settings: never) => Iterable<string>> = {
  retry,
  circuitBreaker,
  rateLimiter,
  bulkhead: queue,
  cache,
  timeout,
  totalTimeout: timeout,
  chaos,
};

function* retry(settings: RetrySettings): Iterable<string> {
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
function longestDelay({ delay, backoffType, useJitter, maxRetryAttempts }: RetrySettings): number {
  const base = Math.max(...[delay].flat());
  if (base === 0) return 0;
  const growth = {
    constant: 1,
    linear: maxRetryAttempts,
    exponential: 2 ** (maxRetryAttempts - 1),
  };
  const type = Array.isArray(delay) ? 'constant' : backoffType;
  const jitter = type === 'exponential' ? 2 / 1.4 : 1.25;
  return base * growth[type] * (useJitter ? jitter : 1);
}

function* circuitBreaker(settings: CircuitBreakerSettings): Iterable<string> {
  if (settings.consecutiveFailures)
    yield* ['failureRatio', 'minimumThroughput', 'samplingDuration'];
  if (settings.breakDuration === Infinity)
    yield* ['halfOpenProbes', 'probeTimeout', 'onHalfOpened'];
}

function* rateLimiter(settings: RateLimiterSettings): Iterable<string> {
  if (settings.algorithm !== 'token-bucket') yield 'burst';
  yield* queue(settings);
}

function* queue({ queueLimit }: QueueSettings): Iterable<string> {
  if (queueLimit === 0) yield 'queueTimeout';
}

function* cache({ store, staleIfError }: CacheSettings): Iterable<string> {
  yield* store ? ['maxEntries'] : ['store', 'storeTimeout'];
  if (staleIfError === 0) yield 'staleIfError';
}

function* timeout(settings: TimeoutSettings): Iterable<string> {
  if (settings.timeout === Infinity) yield 'onTimeout';
}

const CHAOS_OBSERVERS = {
  latency: 'onLatencyInjected',
  fault: 'onFaultInjected',
  outcome: 'onOutcomeInjected',
  behavior: 'onBehaviorInjected',
} as const;

function* chaos(settings: ChaosSettings): Iterable<string> {
  const live = [];
  for (const [kind, observer] of Object.entries(CHAOS_OBSERVERS)) {
    const own = settings[kind as keyof typeof CHAOS_OBSERVERS];
    if (!own || (own.enabled ?? settings.enabled) === false) {
      yield* [kind, observer];
      continue;
    }
    live.push(own);
    if (own.enabled === true) yield `${kind}.enabled`;
    if (observer in own) yield observer;
  }
  const overridden = live.length > 0 && live.every(({ enabled }) => enabled !== undefined);
  if (settings.enabled === true || overridden) yield 'enabled';
  if (live.every(({ injectionRate }) => injectionRate !== undefined)) yield 'injectionRate';
  if (live.length === 0) yield 'randomizer';
  if (settings.latency?.choices) yield 'latency.delay';
}
