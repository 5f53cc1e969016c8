import { isObject } from '../util/values.js';
import { read, safely } from './read.js';

const NAMES = new Set<unknown>([
  'UnrecoverableError',
  'DelayedError',
  'WaitingError',
  'WaitingChildrenError',
]);

/** BullMQ knows its `RateLimitError` by this message. Other packages have an error of that name. */
const RATE_LIMITED = 'bullmq:rateLimitExceeded';

/** True for an error by which a processor tells its BullMQ worker to fail a job or to put it off. */
export function isJobSignal(error: unknown): boolean {
  if (read(error, 'message') === RATE_LIMITED || NAMES.has(read(error, 'name'))) return true;
  return safely(() => extendsSignal(error)) === true;
}

/** A subclass has a name of its own, and the worker finds it with `instanceof`. */
function extendsSignal(value: unknown): boolean {
  if (!isObject(value)) return false;
  return NAMES.has(value.constructor?.name) || extendsSignal(Object.getPrototypeOf(value));
}
