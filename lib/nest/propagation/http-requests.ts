import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { inScope } from '../../core/propagation/ambient.js';
import { millisecondsIn, TIMEOUT_HEADER } from '../../core/propagation/headers.js';
import { emitInScope } from './emit-in-scope.js';
import { type Next, useFirst } from './first-middleware.js';
import type { Requests } from './requests.js';

const ENVOY_HEADER = 'x-envoy-expected-rq-timeout-ms';

/** Gives each HTTP request a scope, ahead of the modules' middleware and of guards. */
export function scopeHttpRequests(adapter: AbstractHttpAdapter, requests: Requests): void {
  useFirst(adapter, (request, response, next) => serve(requests, request, response, next));
}

function serve(
  requests: Requests,
  request: IncomingMessage & { originalUrl?: string },
  response: ServerResponse,
  next: Next,
): void {
  const { method = 'GET', url = '', originalUrl = url, headers } = request;
  const timeout = millisecondsIn(headers[TIMEOUT_HEADER]);
  const envoyTimeout = millisecondsIn(headers[ENVOY_HEADER]);
  const open = requests.open({
    method,
    url: originalUrl,
    hasTimeout: (timeout ?? envoyTimeout) !== undefined,
    // A sender's timeout may end with the headers. One that covers the body too ends in a disconnect.
    isAnswered: () => response.headersSent,
    forbidRetry: () => forbidRetry(response),
  });
  const { priority, waited = 0 } = requests.describe?.(request) ?? {};
  open.scope.priority = priority;
  // The sender's time has been running while load shedding kept the request waiting.
  const limit = (ms: number): void => open.limit(Math.max(1, Math.round(ms - waited)));
  if (timeout) limit(timeout);
  if (envoyTimeout) afterBody(request, () => limit(envoyTimeout));
  const closed = (): void => {
    if (response.writableEnded) return open.scope.finish();
    open.clientLeft();
    // A handler that is not stopped goes on, within its deadline, until it answers.
    if (open.scope.isOpen) afterEnd(response, () => open.scope.finish());
  };
  // The client may have left while an earlier middleware was at work.
  if (response.destroyed) closed();
  else response.once('close', closed);
  if (method !== 'GET' && !request.readableEnded) emitInScope(request, open.scope);
  inScope(open.scope, next, undefined);
}

/** Envoy starts its timeout when it has the whole request. We see that once the body has been read. */
function afterBody(request: IncomingMessage, callback: () => void): void {
  const { headers, complete, httpVersionMajor, method } = request;
  const length = headers['content-length'];
  const isChunked =
    httpVersionMajor > 1 ? method !== 'GET' && method !== 'HEAD' : 'transfer-encoding' in headers;
  const hasBody = length === undefined ? isChunked : length !== '0';
  if (hasBody && !complete) request.prependOnceListener('end', callback);
  else callback();
}

/** A response whose client has left emits nothing when it is ended. */
function afterEnd(response: ServerResponse, callback: () => void): void {
  const end = response.end.bind(response) as (...args: unknown[]) => ServerResponse;
  response.end = (...args: unknown[]) => {
    callback();
    return end(...args);
  };
}

/** The status is known only when the head is written, whoever writes it: Nest, a filter or the handler. */
function forbidRetry(response: ServerResponse): void {
  const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
  response.writeHead = (status: number, ...rest: unknown[]) => {
    if (status >= 500 && !response.headersSent && !response.hasHeader('x-should-retry')) {
      response.setHeader('x-should-retry', 'false');
    }
    return writeHead(status, ...rest);
  };
}
