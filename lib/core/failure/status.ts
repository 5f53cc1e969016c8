import { isObject } from '../util/values.js';
import { payloadOf } from './causes.js';
import { grpcStatusOf, grpcStatusOfPayload } from './grpc.js';
import { headerOf } from './headers.js';
import type { Meaning } from './known/family.js';
import { meaningOf } from './known/meaning.js';
import { read, readPath, readText, safely } from './read.js';

export function isTransientStatus(status: number): boolean {
  return status >= 500 || status === 408 || status === 429;
}

/** The HTTP status by which an error is judged. Its causes are not looked at. */
export function statusOf(error: unknown): number | undefined {
  return statusGiven(error, meaningIn(error));
}

/** What the tables say of an error. They are not asked about one whose status says that it will pass. */
export function meaningIn(error: unknown): Meaning | undefined {
  return isTransientStatus(sentStatusOf(error) ?? 0) ? undefined : meaningOf(error);
}

/** As `statusOf`, for a caller that has looked up the meaning already. */
export function statusGiven(error: unknown, meaning: Meaning | undefined): number | undefined {
  const own = judgedStatusOf(error, meaning);
  if (own !== undefined) return own;
  const payload = payloadOf(error);
  if (!payload) return undefined;
  // Only an exception's payload is known to be Nest's. A plain object's `error` may be anyone's.
  const isException = typeof read(error, 'getError') === 'function';
  return (
    judgedStatusOf(payload, meaningIn(payload)) ??
    (isException ? grpcStatusOfPayload(payload) : undefined)
  );
}

/** The HTTP status that the error itself carries, as the server sent it. */
export function sentStatusOf(error: unknown): number | undefined {
  // The `status` of a child process's error is its exit code.
  if (read(error, 'pid') !== undefined && read(error, 'signal') !== undefined) return undefined;
  const response = read(error, 'response');
  return (
    asStatus(read(error, 'status')) ??
    asStatus(read(error, 'statusCode')) ??
    asStatus(read(response, 'status')) ??
    // got, then the AWS SDK.
    asStatus(read(response, 'statusCode')) ??
    asStatus(readPath(error, '$metadata', 'httpStatusCode')) ??
    statusInCodeOf(error) ??
    nestStatusOf(error)
  );
}

/** An `HttpException` has a `status` too, which is read first, but is private. */
function nestStatusOf(error: unknown): number | undefined {
  if (typeof read(error, 'getResponse') !== 'function') return undefined;
  return asStatus(safely(() => (error as { getStatus(): unknown }).getStatus()));
}

/** MongoDB and AMQP number their own errors in the same range. */
function statusInCodeOf(error: unknown): number | undefined {
  const code = read(error, 'code');
  if (typeof code !== 'number' || code < 400 || code > 599) return undefined;
  const isOwnNumber =
    readText(error, 'name').startsWith('Mongo') || read(error, 'classId') !== undefined;
  return isOwnNumber ? undefined : code;
}

/** True for Octokit's error when GitHub's hourly quota is spent. */
export function isGitHubQuotaSpent(error: unknown): boolean {
  return isOctokitError(error) && headerOf(error, 'x-ratelimit-remaining') === '0';
}

function judgedStatusOf(error: unknown, meaning: Meaning | undefined): number | undefined {
  const sent = sentStatusOf(error);
  if (sent !== undefined && isTransientStatus(sent)) return sent;
  if (typeof meaning === 'number') return meaning;
  return sent === undefined ? grpcStatusOf(error) : (meantStatusOf(error, sent) ?? sent);
}

/** The passing faults, under the status of a client error, that no code tells. */
function meantStatusOf(error: unknown, sent: number): number | undefined {
  if (isObject(read(error, '$metadata'))) return awsMeaningOf(error);
  if (sent !== 403 || !isOctokitError(error)) return undefined;
  return isGitHubQuotaSpent(error) || headerOf(error, 'retry-after') ? 429 : undefined;
}

function awsMeaningOf(error: unknown): number | undefined {
  const retryable = read(error, '$retryable');
  if (retryable) return read(retryable, 'throttling') === true ? 429 : 503;
  // The signature was refused for our clock, and the SDK has corrected it for the next request.
  return readPath(error, '$metadata', 'clockSkewCorrected') === true ? 503 : undefined;
}

function isOctokitError(error: unknown): boolean {
  return read(error, 'name') === 'HttpError' && isObject(read(error, 'request'));
}

function asStatus(value: unknown): number | undefined {
  return typeof value === 'number' && value >= 100 && value <= 999 ? value : undefined;
}
