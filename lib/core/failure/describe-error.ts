import { isObject } from '../util/values.js';
import { sentStatusOf } from './status.js';

/** Names an error without its other properties, which may hold a request and its credentials. */
export function describeError(error: unknown): string {
  if (!isObject(error)) return typeof error === 'function' ? 'a function' : String(error);
  try {
    const { name, message, code } = error;
    const tag = sentStatusOf(error) ?? code;
    return (
      (typeof name === 'string' ? name : 'an object') +
      (typeof tag === 'string' || typeof tag === 'number' ? ` (${tag})` : '') +
      (typeof message === 'string' && message ? `: ${message}` : '')
    );
  } catch {
    return 'an unreadable object';
  }
}
