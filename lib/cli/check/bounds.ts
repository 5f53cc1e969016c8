import type { QueueSettings } from '../../core/limits/queue-options.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';
import type { CacheSettings } from '../../strategies/cache/cache.options.js';
import type { HedgingSettings } from '../../strategies/hedging/hedging.options.js';
import type { RateLimiterSettings } from '../../strategies/rate-limiter/rate-limiter.options.js';
import type { RetrySettings } from '../../strategies/retry/retry.options.js';
import type { TimeoutSettings } from '../../strategies/timeout/timeout.options.js';
import { longestWaits, retriesWithin } from './waits.js';

/**
 * An upper limit: `Infinity` if there is none, and `'function'` if the user's code decides it, as a
 * `timeout` function, a `delayGenerator`, an `actionGenerator` or a custom strategy does.
 */
export type Limit = number | 'function';

/** What no call exceeds. The time in the user's hooks and fallbacks, and chaos, are not counted. */
export interface Bounds {
  /** Milliseconds until the caller has an outcome. */
  readonly time: Limit;
  readonly attempts: Limit;
}

interface Assumptions {
  /**
   * Whether the dependency sends `Retry-After`. That replaces a retry's delay, so it can lengthen a
   * call, or fit more attempts into a `totalTimeout`.
   */
  readonly retryAfter: boolean;
  /** The shortest timeout further out. */
  readonly deadline?: number;
}

/** @param strategies Outermost first. */
export function boundsOf(strategies: readonly CheckedStrategy[], assumed: Assumptions): Bounds {
  const [outer, ...rest] = strategies;
  if (!outer) return { time: Infinity, attempts: 1 };
  if (outer.isCustom) return { time: 'function', attempts: 'function' };
  const { deadline = Infinity } = assumed;
  const inside = (within = deadline): Bounds => boundsOf(rest, { ...assumed, deadline: within });
  const after = (wait: number, inner = inside()): Bounds => ({
    ...inner,
    time: sum(wait, inner.time),
  });

  switch (outer.kind) {
    case 'timeout':
    case 'totalTimeout': {
      const { timeout } = outer.options as TimeoutSettings;
      if (typeof timeout !== 'number') return cutOff('function', inside());
      return cutOff(timeout, inside(Math.min(deadline, timeout)));
    }
    case 'retry':
      return retried(outer.options as RetrySettings, inside(), assumed);
    case 'hedging':
      return hedged(outer.options as HedgingSettings, inside());
    case 'bulkhead':
      return after(queueTime(outer.options as QueueSettings));
    case 'rateLimiter':
      return after(permitTime(outer.options as RateLimiterSettings));
    // A run that several callers share can outlast the deadline of the first.
    case 'dedupe':
      return inside(Infinity);
    case 'cache': {
      const { store, storeTimeout = 0 } = outer.options as CacheSettings;
      return after(store ? storeTimeout : 0, inside(Infinity));
    }
    default:
      return inside();
  }
}

function cutOff(timeout: Limit, { time, attempts }: Bounds): Bounds {
  if (timeout === Infinity) return { time, attempts };
  if (time === Infinity || time === 'function') return { time: timeout, attempts };
  return { time: timeout === 'function' ? time : Math.min(timeout, time), attempts };
}

function retried(settings: RetrySettings, inner: Bounds, assumed: Assumptions): Bounds {
  const { maxRetryAttempts, delayGenerator, respectRetryAfter, maxRetryAfter } = settings;
  const isAsked = assumed.retryAfter && respectRetryAfter;
  const retries =
    isAsked || delayGenerator
      ? maxRetryAttempts
      : retriesWithin(settings, assumed.deadline ?? Infinity);
  const waits =
    delayGenerator && retries > 0
      ? 'function'
      : longestWaits(settings, retries, isAsked ? maxRetryAfter : 0);
  return {
    time: sum(times(retries + 1, inner.time), waits),
    attempts: times(retries + 1, inner.attempts),
  };
}

function hedged(settings: HedgingSettings, { time, attempts }: Bounds): Bounds {
  const { maxHedgedAttempts, delay, budget, actionGenerator } = settings;
  // At the latest, a hedge starts when the attempt before it fails. A spent budget makes it wait for that.
  const isOnTime = typeof delay === 'number' && !budget && typeof time === 'number';
  const lastStart = times(maxHedgedAttempts, isOnTime ? Math.min(delay, time) : time);
  return {
    time: sum(lastStart, actionGenerator ? 'function' : time),
    attempts: times(maxHedgedAttempts + 1, attempts),
  };
}

function queueTime({ queueLimit, queueTimeout = Infinity }: QueueSettings): number {
  return queueLimit > 0 ? queueTimeout : 0;
}

/** A rate limiter's queue moves with the clock, unless other replicas take the permits. */
function permitTime(settings: RateLimiterSettings): number {
  const { queueLimit, permitLimit, window, shared } = settings;
  const untilServed = shared ? Infinity : Math.ceil(queueLimit / permitLimit) * window;
  return queueLimit > 0 ? Math.min(queueTime(settings), untilServed) : 0;
}

function sum(a: Limit, b: Limit): Limit {
  if (a === Infinity || b === Infinity) return Infinity;
  return a === 'function' || b === 'function' ? 'function' : a + b;
}

function times(count: number, each: Limit): Limit {
  return each === 'function' ? each : count * each;
}
