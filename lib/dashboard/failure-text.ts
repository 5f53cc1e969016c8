import { STATUS_CODES } from 'node:http';
import { errorsIn, wrappedErrors } from '../core/failure/causes.js';
import { describeError, describeFacts, factsOf } from '../core/failure/describe-error.js';
import { read } from '../core/failure/read.js';
import { statusOfResult } from '../core/failure/response.js';
import type { Outcome } from '../core/outcome.js';
import { truncate } from '../core/util/truncate.js';
import type { FailureText } from './protocol.js';

/** Gives nothing for a result that is no response, as results are the application's own data. */
export function outcomeText(outcome: Outcome): FailureText | undefined {
  return outcome.ok ? statusText(statusOfResult(outcome.result)) : errorText(outcome.error);
}

export function statusText(status: number | undefined): FailureText | undefined {
  if (status === undefined) return undefined;
  return { message: `HTTP ${status} ${STATUS_CODES[status] ?? ''}`.trim() };
}

export function errorText(error: unknown, length?: number): FailureText {
  const cause = rootCauseOf(error);
  const facts = factsOf(error);
  // The cause has a line of its own, so its code need not be said twice.
  const causeCode = facts.causeCode === read(cause, 'code') ? undefined : facts.causeCode;
  return {
    message: truncate(describeFacts({ ...facts, causeCode }), length),
    cause: cause && truncate(describeError(cause)),
  };
}

/** The deepest cause that has a code, which is all that tells `fetch` failures apart. */
function rootCauseOf(error: unknown): object | undefined {
  const chain = [...wrappedErrors(error)];
  // A host with several addresses fails with one error for each, inside one that has no message.
  const causes = [...chain.slice(1), ...wrappedErrors(errorsIn(chain.at(-1))[0])];
  return causes.findLast((cause) => typeof read(cause, 'code') === 'string') ?? causes.at(-1);
}
