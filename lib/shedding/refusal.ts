import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';
import { safely } from '../core/failure/read.js';
import { SHED_HEADER } from '../core/failure/requested-wait.js';
import type { Priority } from '../core/priority.js';
import { warnOfMissing } from '../nest/private-parts.js';
import type { Middleware, Next } from '../nest/propagation/first-middleware.js';

const BODY = JSON.stringify({
  statusCode: 503,
  code: 'OVERLOADED',
  message: 'The service is at capacity',
});

/** Answers a refused request. A browser lets a page read that only if it has the application's CORS headers. */
export type Refuse = (
  request: IncomingMessage,
  response: ServerResponse,
  next: Next,
  priority: Priority,
) => void;

interface Reply {
  code(status: number): Reply;
  headers(values: Record<string, string>): Reply;
  send(body: string): unknown;
}

interface FastifyServer {
  hasPlugin(name: string): boolean;
  addHook(
    name: 'preParsing',
    hook: (request: { raw: IncomingMessage }, reply: Reply, body: unknown, done: Next) => void,
  ): void;
}

/** Express 4 has `_router`, and throws on `router`. */
type ExpressServer = Partial<Record<'router' | '_router', { stack?: { handle: Middleware }[] }>>;

export function refusalFor(adapter: AbstractHttpAdapter): Refuse {
  return adapter.getType() === 'fastify'
    ? onFastify(adapter.getInstance<FastifyServer>())
    : onExpress(adapter.getInstance<ExpressServer>());
}

/** Our middleware comes before the CORS middleware, so a refusal calls that by itself, and skips all others. */
function onExpress(server: ExpressServer): Refuse {
  const findCors = (): Middleware | undefined => {
    const stack = safely(() => (server._router ?? server.router)?.stack);
    if (!stack) warnOfMissing("Express's list of middleware", 'a refusal has no CORS headers');
    const layer = stack?.find((it) => it.handle.name === 'corsMiddleware' && isGlobal(it));
    return layer?.handle;
  };
  return (request, response, _next, priority) => {
    const cors = request.headers.origin === undefined ? undefined : findCors();
    if (cors) cors(request, response, () => send(response, priority));
    else send(response, priority);
  };
}

/** A policy that is mounted on one path must not be applied to others. */
function isGlobal(layer: object): boolean {
  const { slash, regexp } = layer as { slash?: boolean; regexp?: { fast_slash?: boolean } };
  return (slash ?? regexp?.fast_slash) === true;
}

/**
 * Since Nest 12, `enableCors` sets its headers ahead of our middleware. Otherwise the plugin's hook comes
 * later, so a browser's request goes on, and is refused just before its body would be parsed.
 */
function onFastify(server: FastifyServer): Refuse {
  const refused = new WeakMap<IncomingMessage, Priority>();
  server.addHook('preParsing', ({ raw }, reply, _body, done) => {
    const priority = refused.get(raw);
    if (priority) reply.code(503).headers(headersFor(priority)).send(BODY);
    else done();
  });
  return (request, response, next, priority) => {
    if (request.headers.origin === undefined || !server.hasPlugin('@fastify/cors'))
      return send(response, priority);
    refused.set(request, priority);
    next();
  };
}

function send(response: ServerResponse, priority: Priority): void {
  if (!response.headersSent) response.writeHead(503, headersFor(priority)).end(BODY);
}

function headersFor(priority: Priority): Record<string, string> {
  return {
    'content-type': 'application/json; charset=utf-8',
    'content-length': String(BODY.length),
    // From 1 to 3 seconds, so that refused clients do not all come back together.
    'retry-after': String(1 + Math.floor(Math.random() * 3)),
    [SHED_HEADER]: priority,
  };
}
