import type { Outcome } from '../outcome.js';
import { isObject } from '../util/values.js';
import { isRefusal } from './causes.js';
import { read } from './read.js';

// The caller gets the error itself, so that its own handling still applies. Only a transport, which
// can have the request sent elsewhere, needs to know more.
const noted = new WeakSet<object>();

/** Notes that a call ends with this outcome only because the application is shutting down. */
export function noteCutShort(outcome: Outcome | undefined): void {
  if (outcome && !outcome.ok && isObject(outcome.error)) noted.add(outcome.error);
}

/** Whether the call that ended with this error would have gone on, but for a shutdown. */
export function isCutShort(error: unknown): boolean {
  if (!isObject(error)) return false;
  return noted.has(error) || (isRefusal(error) && read(error, 'reason') === 'closing');
}
