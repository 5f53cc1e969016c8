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

/** Clients quote a bad header or the URL in their messages, and either may hold a credential. */
function withoutSecrets(message: string): string {
  return message
    .replace(/".*"(?= is an invalid header value)/s, '"…"')
    .replace(/:\/\/[^\s/@]+@/g, '://…@')
    .replace(/\?[^\s"'?]\S*/g, '?…');
}
