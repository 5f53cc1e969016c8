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
      (typeof message === 'string' && message ? `: ${withoutSecrets(message)}` : '')
    );
  } catch {
    return 'an unreadable object';
  }
}

/** Clients quote the URL in their messages, and its query or password may be a credential. */
function withoutSecrets(message: string): string {
  return message.replace(/:\/\/[^\s/@]+@/g, '://…@').replace(/\?[^\s"'?]\S*/g, '?…');
}
