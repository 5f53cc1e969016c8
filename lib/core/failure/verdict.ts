import type { Context, ResilienceContext } from '../context.js';
import { markOf, ResilienceConfigError, TimeoutRejectedError } from '../errors.js';
import type { Outcome } from '../outcome.js';
import { isObject } from '../util/values.js';
import { isJobSignal } from './bullmq.js';
import { isRefusal, wrappedErrors } from './causes.js';
import type { Classify, ErrorClass } from './classify.js';
import type { Meaning } from './known/family.js';
import { isNetworkError } from './network.js';
import { classNameOf, isInstance, read, readText } from './read.js';
import { retryAdviceOf } from './requested-wait.js';
import { statusOfResult } from './response.js';
import { isTransientStatus, meaningIn, statusGiven, statusOf } from './status.js';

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
  /** The dependency is up, and the caller's input has been rejected. */
  | 'bad-data'
  /** A database is up, and has no such record. */
  | 'no-record'
  /** The same call may succeed a moment later. */
  | 'transient'
  /** A transaction's commit has had no answer, so running it again could do its work twice. */
  | 'in-doubt'
  /** An error of which we know nothing more. */
  | 'unknown';

/** Statuses that say that the resource is gone, or is not the caller's to see. */
const WITHDRAWN = new Set<unknown>([401, 403, 404, 410, 451]);

const MEANINGS: Record<Extract<Meaning, string>, Verdict> = {
  'bad-data': 'bad-data',
  'no-record': 'no-record',
  'turned-down': 'transient',
  unanswered: 'transient',
  'in-doubt': 'in-doubt',
  unknown: 'unknown',
};

/** A `ClientProxy` that has lost its broker rejects with this text, and no error. */
const RECONNECTING = 'Error: Connection lost. Trying to reconnect...';

const TIMEOUT_NAME = /Time(d)?out(Error|Exception)$/i;
const INVALID_INPUT_NAME =
  /((Validation|Validator|Cast|InvalidArgument|InvalidInput)(Error|Exception)|ZodError)$/;

/** `ChaosError` belongs to a strategy, and so cannot be imported here. This is its brand. */
const CHAOS_ERROR = markOf('ChaosError');

/** What `classify` last made of an error, for `isTransient` and others that are given no context. */
const taught = new WeakMap<object, ErrorClass>();

/** @param context Brings in the application's `classify`, and the call's own rule, such as an HTTP client's. */
export function verdictOf(outcome: Outcome, context?: ResilienceContext): Verdict {
  const call = (context as Partial<Context> | undefined)?.call;
  const own = outcome.ok ? undefined : taughtVerdictOf(outcome.error, call);
  if (own) return own;
  const verdict = outcome.ok ? ofResult(outcome.result) : ofError(outcome.error);
  return call?.rules?.verdictOn?.(outcome, verdict) ?? verdict;
}

function taughtVerdictOf(
  error: unknown,
  call: Context['call'] | undefined,
): ErrorClass | undefined {
  if (!call) return taught.get(error as object);
  const { classify } = call.pipeline.host.services;
  const verdict = classify && ask(classify, error);
  if (verdict && isObject(error)) taught.set(error, verdict);
  else taught.delete(error as object);
  return verdict;
}

function ask(classify: Classify, error: unknown): ErrorClass | undefined {
  for (const link of isObject(error) ? linksOf(error) : [error]) {
    const verdict = classify(link);
    if (verdict ?? ofLink(link)) return verdict;
  }
  return undefined;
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

/** The status, from 400 up, of an outcome whose verdict is `'answer'`. A redirect has none. */
export function clientErrorOf(outcome: Outcome): number | undefined {
  const statuses = outcome.ok
    ? [statusOfResult(outcome.result)]
    : linksOf(outcome.error).map(statusOf);
  return statuses.find((status) => status !== undefined && status >= 400);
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
 * It follows the `classify` of the pipeline that has judged the error last.
 *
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
 * - A database's error is also found inside an ORM's, and behind Prisma's raw queries.
 * - A missing record, such as Prisma's `P2025` or TypeORM's `EntityNotFoundError`, is bad data.
 * - Postgres's `08P01` is not transient, since a missing parameter has that code.
 * - A wrapped error is found under `cause`, `driverError`, `parent`, `original`, `originalError`,
 *   `lastError`, `networkError`, `innerError`, `detail` or `err`.
 * - An error that wraps a 503 is transient. One whose `cause` is a 404 counts as unrecognised, and
 *   so as a failure, unless the strategy has `ignore: [404]`.
 * - If nothing else decides, a name that ends in `ValidationError`, `CastError`,
 *   `InvalidArgumentError` or `ZodError` is bad data, even if the dependency's answer was what failed
 *   validation.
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
 * a network error or a deadlock. A pipeline's refusal is not, nor an unknown error, nor a commit
 * whose result is unknown. It follows the `classify` of the pipeline that has judged the error last.
 *
 * @example
 * createPipeline({ retry: { shouldHandle: ({ outcome }) => isTransient(outcome) } });
 */
export function isTransient(outcome: Outcome): boolean {
  return verdictOf(outcome) === 'transient';
}

/** Whether an error, or one that it wraps, says that what was asked for is gone or forbidden. */
export function isWithdrawn(error: unknown, context: ResilienceContext): boolean {
  for (const link of wrappedErrors(error)) {
    const verdict = taughtVerdictOf(link, (context as Context).call) ?? ofError(link);
    if (verdict === 'unknown') continue;
    return verdict === 'no-record' || (verdict === 'answer' && WITHDRAWN.has(statusOf(link)));
  }
  return false;
}

function ofResult(result: unknown): Verdict {
  const status = statusOfResult(result) ?? 0;
  return status < 400 ? 'success' : ofStatus(status, result);
}

function ofError(error: unknown): Verdict {
  if (isRefusal(error)) return 'refusal';
  if (isInstance(error, ResilienceConfigError)) return 'mistake';
  if (error === RECONNECTING || isInstance(error, TimeoutRejectedError)) return 'transient';
  const links = linksOf(error);
  const verdict = ofLinks(links) ?? ofNames(links);
  if (verdict !== 'transient') return verdict;
  // A wrapper may call it a connection error, and only the error inside know what was under way.
  const meanings = links.map(meaningIn);
  const isUnanswered = meanings.includes('unanswered') || links.some(isNetworkError);
  return meanings.includes('in-doubt') || (isUnanswered && links.some(isOfCommit))
    ? 'in-doubt'
    : verdict;
}

/** The error and those that it wraps, up to a refusal, whose cause is some earlier call's failure. */
function linksOf(error: unknown): unknown[] {
  const links: unknown[] = [];
  for (const link of wrappedErrors(error)) {
    if (isRefusal(link)) break;
    links.push(link);
  }
  return links;
}

/** The outermost error that tells us anything decides. */
function ofLinks(links: readonly unknown[]): Verdict | undefined {
  for (const [index, link] of links.entries()) {
    const verdict = ofLink(link);
    if (!verdict) continue;
    // Code that makes a 404 the cause of its own error may mean that it cannot work without the thing.
    const isCause = links.slice(0, index).some((outer) => isObject(read(outer, 'cause')));
    return verdict === 'answer' && isCause ? 'unknown' : verdict;
  }
  return undefined;
}

function ofLink(error: unknown): Verdict | undefined {
  if (isJobSignal(error)) return 'answer';
  const meaning = meaningIn(error);
  if (typeof meaning === 'string') return MEANINGS[meaning];
  const status = statusGiven(error, meaning) ?? 0;
  if (status >= 400) return ofStatus(status, error);
  // A connection can break after a status of 200 or 302 has arrived.
  if (isNetworkError(error)) return 'transient';
  if (isInstance(error, TimeoutRejectedError) || read(error, CHAOS_ERROR)) return 'transient';
  // For a loop of redirects, got reports the last of them.
  return status >= 300 && read(error, 'code') !== 'ERR_TOO_MANY_REDIRECTS' ? 'answer' : undefined;
}

/** The last resort: what clients call their errors by convention. */
function ofNames(links: readonly unknown[]): Verdict {
  for (const link of links) {
    const given = readText(link, 'name');
    const name = given === 'Error' ? (classNameOf(link) ?? '') : given;
    if (TIMEOUT_NAME.test(name)) return 'transient';
    if (INVALID_INPUT_NAME.test(name)) return 'bad-data';
  }
  return 'unknown';
}

/** Whether the error names COMMIT as its statement. Knex puts that in front of the message. */
function isOfCommit(error: unknown): boolean {
  return ['sql', 'query', 'message'].some((key) => /^commit;?( - |$)/i.test(readText(error, key)));
}

function ofStatus(status: number, carrier: unknown): Verdict {
  return isTransientStatus(status) || retryAdviceOf(carrier) === 'true' ? 'transient' : 'answer';
}
