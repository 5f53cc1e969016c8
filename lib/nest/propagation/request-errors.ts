import { GatewayTimeoutException, HttpException } from '@nestjs/common';
import { markOf, TimeoutRejectedError } from '../../core/errors.js';
import { SENDERS_DEADLINE } from '../../core/propagation/request-scope.js';
import { publicErrorOf } from '../errors/public-error.js';

// Both errors are `HttpException`s, so that Nest answers them without logging, also where they leave
// a guard or a middleware, which no interceptor covers.

/** The deadline that came with the request has passed. It is also a `TimeoutRejectedError`. */
export function deadlineError(timeout: number): TimeoutRejectedError {
  const error = new TimeoutRejectedError({ timeout });
  const exception = Object.assign(new GatewayTimeoutException(publicErrorOf(error)), error, {
    name: error.name,
    message: `The request's deadline passed after ${timeout} ms`,
  });
  for (const mark of [markOf('ResilienceError'), markOf(error.name), SENDERS_DEADLINE]) {
    Object.defineProperty(exception, mark, { value: true });
  }
  return withoutResponse(exception);
}

/** What nginx logs for a request whose client has left. Nobody receives it. */
const CLIENT_CLOSED_REQUEST = 499;

export function disconnectError(): Error {
  const exception = new HttpException('The client has disconnected', CLIENT_CLOSED_REQUEST);
  return withoutResponse(Object.assign(exception, { name: 'AbortError' }));
}

/**
 * An `HttpException` keeps its body in `response`. Axios takes that for a server's response in any
 * error that passes through it, and writes to it, so the body is kept where only Nest looks.
 */
function withoutResponse<T extends HttpException>(exception: T): T {
  const body = exception.getResponse();
  Reflect.deleteProperty(exception, 'response');
  return Object.defineProperty(exception, 'getResponse', { value: () => body });
}
