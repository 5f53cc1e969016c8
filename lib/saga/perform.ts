import { isObservable } from 'rxjs';
import type { Call, ExecuteOptions } from '../core/call.js';
import type { Context } from '../core/context.js';
import { isFailure } from '../core/failure/failure.js';
import { isAnyResponse, statusOfResult } from '../core/failure/response.js';
import { failure, type Outcome, outcomeOf, promiseOf, unwrap } from '../core/outcome.js';
import { release } from '../core/results/release.js';
import { createPipeline } from '../pipeline/create-pipeline.js';
import type { Pipeline } from '../pipeline/pipeline.js';

type Work = (context: Context) => unknown;

/** Stands for a response that fails its step. */
export class FailedResponseError extends Error {
  readonly status: number | undefined;
  declare readonly response: unknown;

  constructor(operationKey: string | undefined, response: unknown) {
    const status = statusOfResult(response);
    super(`${operationKey} was answered with status ${status}`);
    this.status = status;
    // Not enumerable, since a client's response may hold the request and its credentials.
    Object.defineProperty(this, 'response', { value: response });
  }
}

let empty: Pipeline | undefined;

/** No strategies, but a context and cancellation like any other pipeline's. */
export function emptyPipeline(): Pipeline {
  return (empty ??= createPipeline({}));
}

/**
 * Runs a part of a step. Two results must not pass for a success: an Observable, whose work never
 * started, and a response that the pipeline returned only because it gave up.
 */
export async function perform(
  pipeline: Pipeline | undefined,
  work: Work,
  options: ExecuteOptions,
): Promise<Outcome> {
  let call: Call | undefined;
  const outcome = await (pipeline ?? emptyPipeline()).executeOutcome((context) => {
    call = (context as Context).call;
    return work(context as Context);
  }, options);
  if (!outcome.ok) return outcome;

  const { result } = outcome;
  const { operationKey } = options;
  if (isObservable(result)) {
    return failure(
      new TypeError(`${operationKey} returned an Observable; wrap it in lastValueFrom()`),
    );
  }
  const gaveUp = isFailure(outcome) || call?.failedResponses.has(result as object);
  return gaveUp ? failure(new FailedResponseError(operationKey, result)) : outcome;
}

/**
 * Runs an undo or a confirm. Nobody reads its result, so it counts only if the work itself
 * succeeded: not when a fallback, a cache or chaos answered for it, and not with an error Response.
 */
export async function performForReal(
  pipeline: Pipeline | undefined,
  work: Work,
  options: ExecuteOptions,
): Promise<Outcome> {
  const attempts: Outcome[] = [];
  const watched: Work = async (context) => {
    const attempt = await outcomeOf(promiseOf(work, context));
    attempts.push(attempt);
    return unwrap(attempt);
  };
  const outcome = await perform(pipeline, watched, options);
  if (!outcome.ok) {
    if (outcome.error instanceof FailedResponseError) release(outcome.error.response);
    return outcome;
  }

  const { result } = outcome;
  if (!attempts.some((attempt) => attempt.ok && Object.is(attempt.result, result))) {
    const last = attempts.at(-1);
    if (last && !last.ok) return last;
    return failure(new Error(`The pipeline answered in place of ${options.operationKey}`));
  }
  if (!isAnyResponse(result)) return outcome;
  release(result);
  return result.status < 400
    ? outcome
    : failure(new FailedResponseError(options.operationKey, result));
}
