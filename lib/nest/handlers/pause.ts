import { isRefusal, wrappedErrors } from '../../core/failure/causes.js';
import { isCutShort } from '../../core/failure/cut-short.js';
import { read } from '../../core/failure/read.js';

const USUAL = 1000;
/** A rate limiter's next permit may be a millisecond away, which would make a hot loop. */
const SHORTEST = 250;
/** Well within the 30 minutes after which RabbitMQ closes a channel that has not acknowledged. */
const LONGEST = 300_000;

/** Whether a message or job failed only because of a shutdown, also if a service has wrapped the error. */
export function wasCutShort(error: unknown): boolean {
  return wrappedErrors(error).some(isCutShort);
}

/** Whether the error says nothing against the message itself, so that it should be offered again. */
export function isTurnedAway(error: unknown): boolean {
  return isRefusal(error) || wasCutShort(error);
}

/** Milliseconds until a message or job that got this refusal should be offered again. */
export function pauseAfter(refusal: unknown): number {
  const retryAfter = read(refusal, 'retryAfter');
  if (typeof retryAfter !== 'number') return USUAL;
  return Math.min(Math.max(Math.ceil(retryAfter), SHORTEST), LONGEST);
}
