import {
  GatewayTimeoutException,
  HttpException,
  ServiceUnavailableException,
} from '@nestjs/common';
import type { ResilienceError } from '../../core/errors.js';
import { mappable } from './mappable.js';
import { publicErrorOf, retryAfterSeconds } from './public-error.js';

/** An Express or Node response, or a Fastify reply. */
interface HttpResponse {
  readonly headersSent?: boolean;
  readonly raw?: HttpResponse;
  setHeader?(name: string, value: string): unknown;
  header?(name: string, value: string): unknown;
}

/**
 * Turns a timeout into a 504, and a refusal or a call that a shutdown has cut short into a 503, with
 * the error as `cause`. A rate limiter with `httpStatus: 429` gets that status. It gives back any other
 * error as it is.
 * The module does this by itself, unless it has `mapErrors: false`.
 *
 * @param response Gets the `Retry-After` header, where the wait is known.
 *
 * @example
 * await pipeline.execute(work).catch((error: unknown) => {
 *   throw toHttpException(error);
 * });
 */
export function toHttpException(error: ResilienceError, response?: object): HttpException;
export function toHttpException<E>(error: E, response?: object): E | HttpException;
export function toHttpException(error: unknown, response?: HttpResponse): unknown {
  const ours = mappable(error);
  if (!ours) return error;
  const seconds = retryAfterSeconds(ours);
  if (response && seconds !== undefined && !(response.raw ?? response).headersSent) {
    if (response.header) response.header('Retry-After', String(seconds));
    else response.setHeader?.('Retry-After', String(seconds));
  }
  const body = publicErrorOf(ours);
  if (body.statusCode === 429) return new HttpException(body, 429, { cause: error });
  const Exception = body.statusCode === 504 ? GatewayTimeoutException : ServiceUnavailableException;
  return new Exception(body, { cause: error });
}
