import { ResilienceError, type ResilienceErrorCode } from '../../core/errors.js';
import { isRefusal } from '../../core/failure/causes.js';
import { isCutShort } from '../../core/failure/cut-short.js';

export const SHUTTING_DOWN = 'SHUTTING_DOWN';

/** What a transport is told of a call that a shutdown has cut short. No pipeline throws it. */
class ShuttingDownError extends ResilienceError {
  override readonly name = 'ShuttingDownError';
  readonly code: ResilienceErrorCode;
  /** Another replica can serve the request at once. */
  readonly retryAfter = 1000;

  constructor(cause: unknown) {
    super('The application is shutting down', undefined, { cause });
    this.code = (
      isRefusal(cause) ? (cause as ResilienceError).code : SHUTTING_DOWN
    ) as ResilienceErrorCode;
  }
}

/** The error as one of ours, if a transport has an answer for it. */
export function mappable(error: unknown): ResilienceError | undefined {
  if (isCutShort(error)) return new ShuttingDownError(error);
  return error instanceof ResilienceError ? error : undefined;
}

/** The error that `mappable` was given. */
export function originalOf(error: ResilienceError): unknown {
  return error instanceof ShuttingDownError ? error.cause : error;
}

/** For `@Catch`, which tests with `instanceof`. */
export class Mappable {
  static [Symbol.hasInstance](error: unknown): boolean {
    return error instanceof ResilienceError || isCutShort(error);
  }
}
