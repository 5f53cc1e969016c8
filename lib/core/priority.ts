import { configError } from './errors.js';
import { show } from './util/show.js';

/** How much a call matters where calls must wait. */
export type Priority = 'critical' | 'high' | 'normal' | 'low';

/** Most important first. A priority's place here is its rank. */
const PRIORITIES: readonly Priority[] = ['critical', 'high', 'normal', 'low'];

export function rankOf(priority: Priority): number {
  return PRIORITIES.indexOf(priority);
}

/** @throws ResilienceConfigError for anything but a priority or nothing. */
export function checkPriority(given: unknown, path: string): Priority | undefined {
  if (given === undefined || given === null) return undefined;
  if (PRIORITIES.includes(given as Priority)) return given as Priority;
  const expected = "'critical', 'high', 'normal' or 'low'";
  throw configError(path, `a priority is ${expected}, found ${show(given)}`);
}
