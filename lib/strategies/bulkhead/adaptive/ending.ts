import type { Context } from '../../../core/context.js';
import { isRefusal, isTimeout, wrappedErrors } from '../../../core/failure/causes.js';
import { read } from '../../../core/failure/read.js';
import { statusOfResult } from '../../../core/failure/response.js';
import { statusOf } from '../../../core/failure/status.js';
import { failure, type Outcome } from '../../../core/outcome.js';

/**
 * How an attempt ended, as far as load goes. `rejected`: with a 429 or 503. `unknown`: its caller
 * left, or it never went out. Any other error is an answer, whose latency counts.
 */
export type Ending = 'answered' | 'timed-out' | 'rejected' | 'unknown';

export function endingOf(outcome: Outcome, context: Context): Ending {
  if (context.isInconclusive(context.aborted ? failure(context.reason) : outcome)) return 'unknown';
  if (context.aborted) return isAnyTimeout(context.reason) ? 'timed-out' : 'unknown';
  if (outcome.ok) return isRejection(statusOfResult(outcome.result)) ? 'rejected' : 'answered';
  if (isRefusal(outcome.error)) return 'unknown';
  const links = [...wrappedErrors(outcome.error)];
  if (links.some(isAnyTimeout)) return 'timed-out';
  return links.some((link) => isRejection(statusOf(link))) ? 'rejected' : 'answered';
}

/** Ours, or that of `AbortSignal.timeout` or an HTTP client. */
function isAnyTimeout(error: unknown): boolean {
  return isTimeout(error) || read(error, 'name') === 'TimeoutError';
}

function isRejection(status: number | undefined): boolean {
  return status === 429 || status === 503;
}
