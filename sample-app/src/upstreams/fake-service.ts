import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import type { OnApplicationShutdown } from '@nestjs/common';

export const MODES = ['healthy', 'slow', 'flaky', 'dead'] as const;
export type Mode = (typeof MODES)[number];

export interface Call {
  /** Method and path, as in `GET /products`. */
  route: string;
  query: URLSearchParams;
  headers: IncomingMessage['headers'];
  body: unknown;
}

export interface Reply {
  status: number;
  body: object;
}

export const ok = (body: object): Reply => ({ status: 200, body });
export const failure = (status: number, message: string): Reply => ({
  status,
  body: { statusCode: status, message },
});

const SLOW_MS = 2000;

/** Somebody else's service: a real HTTP server on loopback that misbehaves on demand. */
export abstract class FakeService implements OnApplicationShutdown {
  mode: Mode = 'healthy';
  /** Requests that have arrived, answered or not. */
  calls = 0;

  private readonly server = createServer((request, response) => {
    this.serve(request, response).catch(() => send(response, failure(400, 'Unreadable request')));
  });

  protected abstract answer(call: Call): Reply;

  get url(): string {
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  async listen(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return this;
  }

  async onApplicationShutdown(): Promise<void> {
    this.server.close();
    this.server.closeAllConnections();
    await once(this.server, 'close');
  }

  private async serve(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const callNumber = ++this.calls;
    if (this.mode === 'dead') {
      response.destroy();
      return;
    }
    // The work is done even when its answer is late or lost: the case that makes retries risky.
    const reply = this.answer(await read(request));
    if (this.mode === 'slow') {
      setTimeout(() => send(response, reply), SLOW_MS).unref();
    } else if (this.mode === 'flaky' && callNumber % 3 === 0) {
      send(response, failure(503, 'Try again'));
    } else {
      send(response, reply);
    }
  }
}

async function read(request: IncomingMessage): Promise<Call> {
  const { pathname, searchParams } = new URL(request.url ?? '/', 'http://127.0.0.1');
  return {
    route: `${request.method} ${pathname}`,
    query: searchParams,
    headers: request.headers,
    body: request.method === 'POST' ? await json(request) : undefined,
  };
}

function send(response: ServerResponse, { status, body }: Reply): void {
  response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}
