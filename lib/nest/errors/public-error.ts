import type { ResilienceError, ResilienceErrorCode } from '../../core/errors.js';
import { SHUTTING_DOWN } from './mappable.js';

/** What a client may know of one of our errors. It names no pipeline and no cause. */
export interface PublicError {
  readonly statusCode: 429 | 503 | 504;
  readonly code: ResilienceErrorCode;
  readonly message: string;
}

const UNAVAILABLE = 'The service is temporarily unavailable';

const MESSAGES: Record<ResilienceErrorCode | typeof SHUTTING_DOWN, string> = {
  TIMEOUT: 'The request timed out',
  CIRCUIT_OPEN: UNAVAILABLE,
  CIRCUIT_ISOLATED: UNAVAILABLE,
  RATE_LIMITED: 'The service is at its rate limit',
  BULKHEAD_FULL: 'The service is at capacity',
  SHUTTING_DOWN: 'The service is shutting down',
};

export function publicErrorOf(error: ResilienceError): PublicError {
  const { code, httpStatus } = error as ResilienceError & { httpStatus?: number };
  if (httpStatus === 429) return { statusCode: 429, code, message: 'Your rate limit is reached' };
  return {
    statusCode: code === 'TIMEOUT' ? 504 : 503,
    code,
    message: MESSAGES[code] ?? UNAVAILABLE,
  };
}

/** The `Retry-After` value, rounded up so that a client does not come back too early. */
export function retryAfterSeconds(error: ResilienceError): number | undefined {
  const { retryAfter } = error as { retryAfter?: number };
  return retryAfter !== undefined && Number.isFinite(retryAfter)
    ? Math.max(1, Math.ceil(retryAfter / 1000))
    : undefined;
}

/** For transports that have no `Retry-After` header, and so carry the wait with the error. */
export interface PublicErrorWithWait extends PublicError {
  readonly retryAfterSeconds?: number;
}

export function publicErrorWithWaitOf(error: ResilienceError): PublicErrorWithWait {
  const seconds = retryAfterSeconds(error);
  const body = publicErrorOf(error);
  return seconds === undefined ? body : { ...body, retryAfterSeconds: seconds };
}
