import { isObservable } from 'rxjs';
import type { ExecuteOptions } from '../core/call.js';
import type { ResilienceContext } from '../core/context.js';
import { isResponse } from '../core/failure/response.js';
import { failure, type Outcome, outcomeOf, promiseOf, unwrap } from '../core/outcome.js';
import { release } from '../core/results/release.js';
import { createPipeline } from '../pipeline/create-pipeline.js';
import type { Pipeline } from '../pipeline/pipeline.js';

type Work = (context: ResilienceContext) => unknown;

let empty: Pipeline | undefined;

/** No strategies, but a context and cancellation like any other pipeline's. */
export function emptyPipeline(): Pipeline {
  return (empty ??= createPipeline({}));
}

/** Runs a part of a step. An Observable would pass for a success with its work never started. */
export async function perform(
  pipeline: Pipeline | undefined,
  work: Work,
  options: ExecuteOptions,
): Promise<Outcome> {
  const outcome = await (pipeline ?? emptyPipeline()).executeOutcome(work, options);
  if (!outcome.ok || !isObservable(outcome.result)) return outcome;
  const message = `${options.operationKey} returned an Observable; wrap it in lastValueFrom()`;
  return failure(new TypeError(message));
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
  if (!outcome.ok) return outcome;

  const { result } = outcome;
  if (!attempts.some((attempt) => attempt.ok && Object.is(attempt.result, result))) {
    const last = attempts.at(-1);
    if (last && !last.ok) return last;
    return failure(new Error(`The pipeline answered in place of ${options.operationKey}`));
  }
  if (!isResponse(result)) return outcome;
  release(result);
  const { status } = result;
  if (status < 400) return outcome;
  const error = new Error(`${options.operationKey} was answered with status ${status}`);
  return failure(Object.assign(error, { status }));
}
