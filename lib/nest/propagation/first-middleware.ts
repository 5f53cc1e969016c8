import type { IncomingMessage, ServerResponse } from 'node:http';
import type { AbstractHttpAdapter } from '@nestjs/core';

export type Next = (error?: undefined) => void;
export type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => void;

/** What we use of Express's or Fastify's application. */
interface Server {
  readonly use?: unknown;
  addHook?(
    name: 'onRequest',
    hook: (request: { raw: IncomingMessage }, reply: { raw: ServerResponse }, done: Next) => void,
  ): void;
}

/** Has every request pass the middleware, ahead of all middleware that is added later. */
export function useFirst(adapter: AbstractHttpAdapter, middleware: Middleware): void {
  const server = adapter.getInstance<Server>();
  // Fastify has `use` only from its middleware plugin, whose hook would come before one of ours.
  if (typeof server.use === 'function' || !server.addHook) adapter.use(middleware);
  else server.addHook('onRequest', ({ raw }, reply, done) => middleware(raw, reply.raw, done));
}
