import { configError } from '../../core/errors.js';
import { show } from '../../core/util/show.js';
import type { RateLimiterSettings } from './rate-limiter.options.js';

/** Stands in for `Infinity`, and leaves room to count in whole numbers. */
const UNLIMITED = 1e15;

/** The limit that `permitLimitFor` has given. */
export function checkLimit(given: unknown, path: string): number {
  if (given === Infinity || (Number.isInteger(given) && (given as number) >= 0))
    return Math.min(given as number, UNLIMITED);
  throw configError(path, `a limit is a whole number of 0 or more, found ${show(given)}`);
}

/** The settings for a partition with this limit. */
export function withLimit(settings: RateLimiterSettings, permitLimit: number): RateLimiterSettings {
  if (permitLimit === settings.permitLimit) return settings;
  const burst = settings.burst && Math.ceil((settings.burst * permitLimit) / settings.permitLimit);
  return { ...settings, permitLimit, burst };
}
