import type { Outcome } from '../outcome.js';
import { errorsIn, isRefusal, wrappedErrors } from './causes.js';
import { headerOf } from './headers.js';
import { read, readPath } from './read.js';
import { statusOfResult } from './response.js';
import { isGitHubQuotaSpent, statusOf } from './status.js';

const NUMBER = /^\d+(\.\d+)?$/;
const PUSHBACK = 'grpc-retry-pushback-ms';
/** Marks the 503 of a server that has shed the request. Its value is the request's priority. */
export const SHED_HEADER = 'x-request-shed';

/**
 * How long the other side asked us to wait, in milliseconds, if it did. A wait of zero or in the
 * past counts as none: obeying it would switch the backoff off against a struggling server.
 */
export function requestedWaitOf(outcome: Outcome): number | undefined {
  for (const carrier of carriersOf(outcome)) {
    const asked =
      !outcome.ok && isRefusal(carrier) ? positive(read(carrier, 'retryAfter')) : waitIn(carrier);
    if (asked !== undefined) return asked;
  }
  return undefined;
}

/** Whether the other side said that trying again is pointless. */
export function forbidsRetry(outcome: Outcome): boolean {
  for (const carrier of carriersOf(outcome)) {
    const advice = retryAdviceOf(carrier);
    if (advice !== undefined) return advice === 'false';
    // By gRPC's rules, a pushback that is negative or unreadable means "do not retry".
    const pushback = headerOf(carrier, PUSHBACK);
    if (pushback !== undefined) return !NUMBER.test(pushback);
  }
  return false;
}

/** Whether an overloaded server has turned the request away without processing it. */
export function wasShed(outcome: Outcome): boolean {
  const status = outcome.ok ? statusOfResult : statusOf;
  return carriersOf(outcome).some(
    (carrier) => status(carrier) === 503 && headerOf(carrier, SHED_HEADER) !== undefined,
  );
}

/** What a response, or the one behind an error, says of trying again: `'true'` or `'false'`. */
export function retryAdviceOf(carrier: unknown): string | undefined {
  const advice = headerOf(carrier, 'x-should-retry') ?? headerOf(carrier, 'stripe-should-retry');
  return advice?.toLowerCase();
}

/** The result, or the error and what it wraps. */
function* carriersOf(outcome: Outcome): Generator<unknown> {
  if (outcome.ok) {
    yield outcome.result;
    return;
  }
  for (const link of wrappedErrors(outcome.error)) {
    yield link;
    // The cause of an open circuit is the answer to some earlier call.
    if (isRefusal(link)) return;
  }
}

function waitIn(carrier: unknown): number | undefined {
  return (
    positive(numberIn(headerOf(carrier, 'retry-after-ms'))) ??
    positive(numberIn(headerOf(carrier, 'x-ms-retry-after-ms'))) ??
    positive(numberIn(headerOf(carrier, PUSHBACK))) ??
    positive(retryAfterIn(carrier)) ??
    positive(quotaResetIn(carrier)) ??
    // How this library's own refusals arrive over RPC, WebSocket and GraphQL, without headers.
    positive(secondsIn(read(carrier, 'retryAfterSeconds'))) ??
    positive(secondsIn(readPath(errorsIn(carrier)[0], 'extensions', 'retryAfterSeconds')))
  );
}

function retryAfterIn(carrier: unknown): number {
  const text = headerOf(carrier, 'retry-after');
  if (text === undefined) return NaN;
  return NUMBER.test(text) ? Number(text) * 1000 : dateIn(text) - serverTimeOf(carrier);
}

function quotaResetIn(carrier: unknown): number {
  if (!isGitHubQuotaSpent(carrier) || statusOf(carrier) !== 429) return NaN;
  return numberIn(headerOf(carrier, 'x-ratelimit-reset')) * 1000 - serverTimeOf(carrier);
}

/** A date in a response is by the server's clock, which may be far from ours. */
function serverTimeOf(carrier: unknown): number {
  const sentAt = dateIn(headerOf(carrier, 'date') ?? '');
  return Number.isNaN(sentAt) ? Date.now() : sentAt;
}

function dateIn(text: string): number {
  // Date.parse takes almost anything, '-5' included, so first ask for a time of day.
  if (!/\d\d:\d\d:\d\d/.test(text)) return NaN;
  // HTTP's oldest date form names no zone, and means GMT.
  return Date.parse(/:\d\d \d{4}$/.test(text) ? `${text} GMT` : text);
}

function numberIn(text = ''): number {
  return NUMBER.test(text) ? Number(text) : NaN;
}

function secondsIn(value: unknown): number {
  return typeof value === 'number' ? value * 1000 : NaN;
}

function positive(ms: unknown): number | undefined {
  return typeof ms === 'number' && ms > 0 ? ms : undefined;
}
