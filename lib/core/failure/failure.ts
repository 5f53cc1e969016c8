import type { Context, ResilienceContext } from '../context.js';
import { ResilienceConfigError, ResilienceError, TimeoutRejectedError } from '../errors.js';
import type { Outcome } from '../outcome.js';
import { type Awaitable, type Callback, isObject } from '../util/values.js';
import { isAnyResponse } from './response.js';

export interface ShouldHandleArguments<T = unknown> {
  readonly outcome: Outcome<T>;
  readonly context: ResilienceContext;
  readonly attemptNumber: number;
}

/** An error class, an error's `name` or `code`, or an HTTP status. */
export type FailureMatcher = (abstract new (...args: never[]) => unknown) | string | number;

/** Which outcomes are failures: a function, or a list matched along the error's `cause` chain. */
export type ShouldHandle<T = unknown> =
  Callback<ShouldHandleArguments<T>, Awaitable<boolean>> | readonly FailureMatcher[];

/** True for a call that a pipeline turned away before it reached the dependency. */
export function isRefusal(error: unknown): boolean {
  return error instanceof TimeoutRejectedError ? error.queued : error instanceof ResilienceError;
}

export function statusOf(error: unknown): number | undefined {
  if (!isObject(error)) return undefined;
  // A Nest HttpException has its `status` too, under a private name that has never changed.
  const { status, statusCode, response } = error;
  if (typeof status === 'number') return status;
  if (typeof statusCode === 'number') return statusCode;
  return isObject(response) && typeof response.status === 'number' ? response.status : undefined;
}

export function isTransientStatus(status: number): boolean {
  return status >= 500 || status === 408 || status === 429;
}

/** The error, then its causes, each once. */
export function* causeChain(error: unknown): Generator<Record<PropertyKey, unknown>> {
  const seen = new Set<unknown>();
  for (let link = error; isObject(link) && !seen.has(link); link = link.cause) {
    seen.add(link);
    yield link;
  }
}

/**
 * What a strategy does with a failure, which decides its default. A fallback replaces our own
 * refusals, while retrying or counting them would only add load to something that asked for less.
 */
export type FailureUse = 'retry' | 'count' | 'replace';

/** Decides which outcomes a strategy acts on. */
export class FailureTest {
  private readonly shouldHandle: ShouldHandle | undefined;

  constructor(
    settings: { readonly shouldHandle?: ShouldHandle | undefined },
    private readonly use: FailureUse,
  ) {
    this.shouldHandle = settings.shouldHandle;
  }

  /** A quick check for the usual case: true when the result is certainly no failure. */
  passes(result: unknown): boolean {
    return typeof this.shouldHandle !== 'function' && !isAnyResponse(result);
  }

  handles(
    outcome: Outcome,
    context: Context,
    attemptNumber = context.attemptNumber,
  ): Awaitable<boolean> {
    const { shouldHandle } = this;
    if (typeof shouldHandle === 'function')
      return shouldHandle({ outcome, context, attemptNumber });
    if (!outcome.ok) {
      return shouldHandle
        ? this.isListed(outcome.error, shouldHandle)
        : this.byDefault(outcome.error, context);
    }
    if (!isAnyResponse(outcome.result)) return false;
    const { status } = outcome.result;
    return shouldHandle ? shouldHandle.includes(status) : isTransientStatus(status);
  }

  private byDefault(error: unknown, { call }: Context): boolean {
    if (isRefusal(error)) return this.use === 'replace';
    // Trying again cannot mend it, and a fallback would hide it.
    if (error instanceof ResilienceConfigError) return false;
    const known = call.isFailure(error);
    if (known !== undefined) return known;
    const status = statusOf(error);
    return status === undefined || status < 400 || isTransientStatus(status);
  }

  private isListed(error: unknown, list: readonly FailureMatcher[]): boolean {
    for (const link of causeChain(error)) {
      if (list.some((matcher) => matches(link, matcher))) return true;
      // The cause of an open circuit is some earlier call's failure, not this one's.
      if (this.use !== 'replace' && isRefusal(link)) break;
    }
    return false;
  }
}

function matches(error: Record<PropertyKey, unknown>, matcher: FailureMatcher): boolean {
  if (typeof matcher === 'function') return error instanceof matcher;
  return error.code === matcher || error.name === matcher || statusOf(error) === matcher;
}

/** Whether an outcome is a failure by the default rules. */
export function isFailure(outcome: Outcome): boolean {
  if (outcome.ok) return isAnyResponse(outcome.result) && isTransientStatus(outcome.result.status);
  const status = statusOf(outcome.error);
  return status === undefined || status < 400 || isTransientStatus(status);
}
