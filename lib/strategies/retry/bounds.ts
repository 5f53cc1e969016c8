import { type Bounds, type BoundsQuery, sum, times } from '../../core/limits/bounds.js';
import { Backoff } from './backoff.js';
import type { RetrySettings } from './retry.options.js';

/** Delays are added one by one up to here. The rest are estimated, on the safe side. */
const COUNTED = 10_000;

export function retryBounds(settings: RetrySettings, query: BoundsQuery): Bounds {
  const { maxRetryAttempts, delayGenerator, respectRetryAfter, maxRetryAfter } = settings;
  const { time, attempts } = query.inside();
  const isAsked = query.retryAfter && respectRetryAfter;
  const retries =
    isAsked || delayGenerator ? maxRetryAttempts : retriesWithin(settings, query.deadline);
  const waits =
    delayGenerator && retries > 0
      ? 'function'
      : longestWaits(settings, retries, isAsked ? maxRetryAfter : 0);
  return { time: sum(times(retries + 1, time), waits), attempts: times(retries + 1, attempts) };
}

/** The most retries whose shortest delays fit in `time`. */
function retriesWithin(settings: RetrySettings, time: number): number {
  const { maxRetryAttempts, backoffType, useJitter, maxDelay, delay } = settings;
  if (time === Infinity) return maxRetryAttempts;
  // Exponential jitter can move one delay into the next, where `maxDelay` then cuts it off. So only
  // every other delay is certain.
  const mayMerge =
    useJitter && backoffType === 'exponential' && maxDelay !== undefined && !Array.isArray(delay);
  const backoff = new Backoff(settings, () => 0);
  let [left, last] = [time, 0];
  for (let n = 0; n < Math.min(maxRetryAttempts, COUNTED); n++) {
    last = backoff.after(n);
    if (!mayMerge || n % 2 === 1) left -= last;
    if (left <= 0) return n;
  }
  return Math.min(maxRetryAttempts, COUNTED + Math.ceil(left / last) * (mayMerge ? 2 : 1));
}

/** The most time that `retries` spend in delays, if a server may ask for up to `requested` each time. */
function longestWaits(settings: RetrySettings, retries: number, requested: number): number {
  const { backoffType, useJitter, delay } = settings;
  // With exponential jitter, a server can replace a short delay and leave a doubly long one next.
  const mayMerge =
    requested > 0 && useJitter && backoffType === 'exponential' && !Array.isArray(delay);
  const backoff = new Backoff(settings, () => 1);
  const alone = (n: number): number => new Backoff(settings, () => 1).after(n);
  let total = 0;
  for (let n = 0; n < Math.min(retries, COUNTED); n++) {
    total += Math.max(mayMerge ? alone(n) : backoff.after(n), requested);
  }
  const last = retries > COUNTED ? Math.max(alone(retries), requested) : 0;
  return last > 0 ? total + (retries - COUNTED) * last : total;
}
