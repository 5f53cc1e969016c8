import type { Outcome } from '../outcome.js';
import { isRefusal, wrappedErrors } from './causes.js';
import { grpcNameOf } from './grpc.js';
import { isInstance, read } from './read.js';
import { statusOfResult } from './response.js';
import { sentStatusOf, statusOf } from './status.js';

/** An error class, an error's `name` or `code`, an HTTP status, `'4xx'`, `'5xx'`, or the name of a gRPC status. */
export type FailureMatcher = (abstract new (...args: never[]) => unknown) | string | number;

/**
 * Whether the list names a response's status, or an error or one of its causes.
 * @param pastRefusals Whether to look at the cause of an open circuit, which is some earlier
 * call's failure and not this one's.
 */
export function isListed(
  outcome: Outcome,
  list: readonly FailureMatcher[],
  pastRefusals: boolean,
): boolean {
  if (outcome.ok) {
    const status = statusOfResult(outcome.result);
    return list.some((matcher) => matcher === status || isInClass(status, matcher));
  }
  for (const link of wrappedErrors(outcome.error)) {
    if (list.some((matcher) => matches(link, matcher))) return true;
    if (!pastRefusals && isRefusal(link)) break;
  }
  return false;
}

function isInClass(status: number | undefined, matcher: FailureMatcher): boolean {
  if (status === undefined || typeof matcher !== 'string') return false;
  return matcher.toLowerCase() === `${Math.floor(status / 100)}xx`;
}

function matches(error: unknown, matcher: FailureMatcher): boolean {
  if (typeof matcher === 'function') return isInstance(error, matcher);
  // Postgres's `'23505'` is text and gRPC's `14` a number, which a file's author cannot be asked to know.
  const code = read(error, 'code');
  const isCode =
    typeof code === 'number' ? String(code) === String(matcher) : code === String(matcher);
  if (isCode || read(error, 'name') === matcher) return true;
  if (typeof matcher === 'string')
    return grpcNameOf(error) === matcher || isInClass(statusOf(error), matcher);
  return (
    statusOf(error) === matcher ||
    sentStatusOf(error) === matcher ||
    // These may hold a number that is no HTTP status, such as an exit code.
    read(error, 'status') === matcher ||
    read(error, 'statusCode') === matcher
  );
}
