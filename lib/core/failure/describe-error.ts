import { isObject } from '../util/values.js';
import { errorsIn, wrappedErrors } from './causes.js';
import { read } from './read.js';
import { sentStatusOf } from './status.js';

/** What may be shown of an error. Its other properties may hold a request and its credentials. */
export interface ErrorFacts {
  readonly type?: string | undefined;
  readonly message?: string | undefined;
  readonly code?: string | undefined;
  readonly status?: number | undefined;
  /** The code of the deepest cause that has one, which is all that tells `fetch` failures apart. */
  readonly causeCode?: string | undefined;
}

/** How many errors of an `AggregateError` are looked at, and how many of their codes are shown. */
const MOST_ERRORS = 10;
const MOST_CODES = 3;

/** Never throws. Anything thrown that is no object has only a message. */
export function factsOf(error: unknown): ErrorFacts {
  if (!isObject(error)) {
    return { message: typeof error === 'function' ? 'a function' : String(error) };
  }
  try {
    const { name, message, code } = error;
    return {
      type: typeof name === 'string' ? name : 'an object',
      message: typeof message === 'string' && message ? withoutSecrets(message) : undefined,
      code: typeof code === 'string' || typeof code === 'number' ? String(code) : undefined,
      status: sentStatusOf(error),
      causeCode: causeCodeOf(error),
    };
  } catch {
    return { type: 'an unreadable object' };
  }
}

/** An error's facts on one line, as in `TypeError (cause ECONNREFUSED): fetch failed`. */
export function describeError(error: unknown): string {
  return describeFacts(factsOf(error));
}

export function describeFacts({ type, message, code, status, causeCode }: ErrorFacts): string {
  if (type === undefined) return message ?? '';
  const own = status?.toString() ?? code;
  const tags = [own, causeCode !== own && causeCode && `cause ${causeCode}`].filter(Boolean);
  return type + (tags.length > 0 ? ` (${tags.join(', ')})` : '') + (message ? `: ${message}` : '');
}

/** The errors of an `AggregateError` may differ, as for a host's IPv4 and IPv6 addresses. */
function causeCodeOf(error: object): string | undefined {
  const chain = [...wrappedErrors(error)];
  const branches = chain.flatMap((link) => errorsIn(link).slice(0, MOST_ERRORS));
  const codes = new Set(
    branches.slice(0, MOST_ERRORS).flatMap((it) => deepestCode([...wrappedErrors(it)]) ?? []),
  );
  return codes.size > 0 ? [...codes].slice(0, MOST_CODES).join(',') : deepestCode(chain.slice(1));
}

function deepestCode(chain: readonly object[]): string | undefined {
  return chain.flatMap((link) => codeOf(link) ?? []).at(-1);
}

function codeOf(cause: object): string | undefined {
  // A DOMException's code is a legacy number, such as 23 for `TimeoutError`.
  const code = read(cause, read(cause, Symbol.toStringTag) === 'DOMException' ? 'name' : 'code');
  if (typeof code === 'number') return String(code);
  return typeof code === 'string' && /^[\w.-]{1,50}$/.test(code) ? code : undefined;
}

/** Clients quote a bad header or the URL in their messages, and either may hold a credential. */
function withoutSecrets(message: string): string {
  return message
    .replace(/".*"(?= is an invalid header value)/s, '"…"')
    .replace(/:\/\/[^\s/@]+@/g, '://…@')
    .replace(/\?[^\s"'?]\S*/g, '?…');
}
