import { configError } from '../errors.js';
import { show } from '../util/show.js';

/** @throws ResilienceConfigError, which no strategy retries or counts. */
export function checkCost(given: unknown, path: string): number {
  if (typeof given === 'number' && given >= 0) return given;
  throw configError(path, `a cost is a number of 0 or more, found ${show(given)}`);
}
