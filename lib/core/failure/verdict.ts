import type { Context, ResilienceContext } from '../context.js';
import { markOf, ResilienceConfigError, TimeoutRejectedError } from '../errors.js';
import type { Outcome } from '../outcome.js';
import { isJobSignal } from './bullmq.js';
import { isRefusal, wrappedErrors } from './causes.js';
import { databaseVerdictOf } from './database.js';
import { isNetworkError } from './network.js';
import { isInstance, read } from './read.js';
import { statusOfResult } from './response.js';
import { isTransientStatus, statusOf } from './status.js';

/** What an outcome says. Strategies, HTTP clients, sagas, the dashboard and metrics all go by this. */
export type Verdict =
  /** A result, other than a response with a status of 400 and up. */
  | 'success'
  /** The dependency is up, and has said no: a client error, a thrown redirect, or a job's signal. */
  | 'answer'
  /** Our side is set up wrongly. Trying again cannot mend it, and a fallback would hide it. */
  | 'mistake'
  /** A pipeline turned the call away before it reached the dependency. */
  | 'refusal'
  /** A database is up, and has rejected the data. */
  | 'bad-data'
  /** A database is up, and has no such record. */
  | 'no-record'
  /** The same call may succeed a moment later. */
  | 'transient'
  /** An error of which we know nothing more. */
  | 'unknown';

/** Statuses that say that the resource is gone, or is not the caller's to see. */
const WITHDRAWN = new Set<unknown>([401, 403, 404, 410, 451]);

/** `ChaosError` belongs to a strategy, and so cannot be imported here. This is its brand. */
const CHAOS_ERROR = markOf('ChaosError');

/** @param context Brings in the call's own rule, such as an HTTP client's. */
export function verdictOf(outcome: Outcome, context?: ResilienceContext): Verdict {
  const verdict = outcome.ok ? ofResult(outcome.result) : ofError(outcome.error);
  const rules = (context as Partial<Context> | undefined)?.call?.rules;
  return rules?.verdictOn?.(outcome, verdict) ?? verdict;
}

/** The verdict on a whole call. If its caller gave up, the error says nothing of the dependency. */
export function verdictOnCall(
  outcome: Outcome,
  context: ResilienceContext | undefined,
): Verdict | 'aborted' {
  const { aborted, reason } = (context ?? {}) as Partial<Context>;
  const gaveUp = !outcome.ok && aborted && outcome.error === reason;
  if (!gaveUp) return verdictOf(outcome, context);
  // An outer pipeline's timeout, or `AbortSignal.timeout`: the caller wanted an answer and got none.
  if (isInstance(reason, TimeoutRejectedError)) return verdictOf(outcome, context);
  return read(reason, 'name') === 'TimeoutError' ? 'transient' : 'aborted';
}

export function isFailing(verdict: Verdict | 'aborted'): boolean {
  return (
    verdict !== 'success' && verdict !== 'answer' && verdict !== 'mistake' && verdict !== 'aborted'
  );
}

/**
 * Whether an outcome is a failure: a response with status 408, 429, or 500 and up, or any error but
 * a redirect, a client error, a signal to BullMQ or a `ResilienceConfigError`. A pipeline's refusal
 * is one, and so is a database's rejection of the data.
 *
 * @remarks
 * Errors are recognised by their shape, so no client is a dependency, and the outermost error that
 * says anything decides.
 * - `RpcException`, `WsException` and a `ClientProxy`'s rejection are judged by the payload's
 *   `status`, `statusCode` or gRPC `code`.
 * - For the AWS SDK v3, throttling is a 429, and whatever else the SDK would retry is transient.
 * - Stripe's `rate_limit` is a 429 even if it comes as a 400. An answer that is not JSON has no
 *   status.
 * - Octokit's 403 is a 429 if it has `Retry-After`, or if the quota is spent.
 * - A child process's exit code, and the numeric `code` of a `DOMException` or of MongoDB, are not
 *   statuses.
 * - A database's error is also found in TypeORM's `driverError`, and behind Prisma's raw queries.
 *
 * A response that axios, got, `undici.request` or `node:http` returns is judged by its status here,
 * and by `isTransient`, `standardHttp()`, lists, the dashboard and metrics. A strategy without
 * `shouldHandle` leaves it to the caller, unless it comes through `applyResilience`.
 *
 * @example
 * if (isFailure(await pipeline.executeOutcome(charge))) await queueForLater();
 */
export function isFailure(outcome: Outcome): boolean {
  return isFailing(verdictOf(outcome));
}

/**
 * Whether an outcome is a failure that is known to pass: status 408, 429, or 500 and up, a timeout,
 * a network error or a deadlock. A pipeline's refusal is not, and nor is an unknown error.
 *
 * @example
 * createPipeline({ retry: { shouldHandle: ({ outcome }) => isTransient(outcome) } });
 */
export function isTransient(outcome: Outcome): boolean {
  return verdictOf(outcome) === 'transient';
}

/** Whether an error, or one that it wraps, says that what was asked for is gone or forbidden. */
export function isWithdrawn(error: unknown): boolean {
  for (const link of wrappedErrors(error)) {
    const verdict = verdictOf({ ok: false, error: link });
    if (verdict === 'unknown') continue;
    return verdict === 'no-record' || (verdict === 'answer' && WITHDRAWN.has(statusOf(link)));
  }
  return false;
}

function ofResult(result: unknown): Verdict {
  const status = statusOfResult(result) ?? 0;
  return status < 400 ? 'success' : ofStatus(status);
}

/** The outermost error that tells us anything decides. */
function ofError(error: unknown): Verdict {
  if (isRefusal(error)) return 'refusal';
  if (isInstance(error, ResilienceConfigError)) return 'mistake';
  for (const link of wrappedErrors(error)) {
    // The cause of an open circuit is some earlier call's failure, not this one's.
    if (isRefusal(link)) break;
    const verdict = ofLink(link);
    // Code that wraps a 404 in an error of its own may mean that it cannot work without the thing.
    if (verdict === 'answer' && link !== error) break;
    if (verdict) return verdict;
  }
  return 'unknown';
}

function ofLink(error: unknown): Verdict | undefined {
  if (isJobSignal(error)) return 'answer';
  const status = statusOf(error) ?? 0;
  if (status >= 400) return ofStatus(status);
  // A connection can break after a status of 200 or 302 has arrived.
  if (isNetworkError(error)) return 'transient';
  if (isInstance(error, TimeoutRejectedError) || read(error, CHAOS_ERROR)) return 'transient';
  // For a loop of redirects, got reports the last of them.
  if (status >= 300 && read(error, 'code') !== 'ERR_TOO_MANY_REDIRECTS') return 'answer';
  return databaseVerdictOf(error);
}

function ofStatus(status: number): Verdict {
  return isTransientStatus(status) ? 'transient' : 'answer';
}
