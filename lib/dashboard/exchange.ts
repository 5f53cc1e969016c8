import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';

const MAX_BODY_BYTES = 16_384;

const COMMON_HEADERS = {
  // `no-transform` also keeps compression middleware from holding frames back.
  'cache-control': 'no-store, no-transform',
  'content-security-policy': "default-src 'none'; frame-ancestors 'none'",
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'x-content-type-options': 'nosniff',
  'x-frame-options': 'DENY',
};

/** A request that the dashboard turns down. */
export class RequestError extends Error {
  constructor(
    readonly statusCode: number,
    message: string,
  ) {
    super(message);
  }
}

/** Fastify wraps Node's objects, where Express extends them. */
interface PlatformRequest {
  raw?: IncomingMessage;
  body?: unknown;
}

interface PlatformResponse {
  raw?: ServerResponse;
  hijack?(): void;
  getHeaders(): OutgoingHttpHeaders;
}

/** One request and its response, the same on Express and Fastify. */
export class Exchange {
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
  private readonly platform: { request: PlatformRequest; response: PlatformResponse };

  constructor(request: object, response: object) {
    this.platform = { request, response: response as PlatformResponse };
    this.request = this.platform.request.raw ?? (request as IncomingMessage);
    this.response = this.platform.response.raw ?? (response as ServerResponse);
    this.platform.response.hijack?.();
  }

  /** The client has left, or something else has answered. */
  get over(): boolean {
    return this.response.headersSent || this.request.socket.destroyed;
  }

  /** A query parameter's last value: the page puts its own URL's query before what it adds. */
  query(name: string): string | undefined {
    const { url = '' } = this.request;
    const start = url.indexOf('?');
    return start < 0 ? undefined : new URLSearchParams(url.slice(start)).getAll(name).at(-1);
  }

  /** The JSON body, whether the application has parsed it, only read it, or left it alone. */
  async json(): Promise<unknown> {
    if (!/^application\/json\s*(;|$)/i.test(this.request.headers['content-type'] ?? '')) {
      throw new RequestError(415, 'Expected Content-Type: application/json');
    }
    const body = this.platform.request.body;
    const given = body !== undefined && this.request.readableDidRead ? body : await this.read();
    if (typeof given !== 'string' && !Buffer.isBuffer(given)) return given;
    try {
      return JSON.parse(given.toString());
    } catch {
      throw new RequestError(400, 'The body is not valid JSON');
    }
  }

  /** Writes the head. Keeps the application's headers, such as a guard's cookie, but not CORS. */
  begin(status: number, headers: OutgoingHttpHeaders): void {
    const { response } = this;
    const all = { ...this.platform.response.getHeaders(), ...COMMON_HEADERS, ...headers };
    for (const [name, value] of Object.entries(all)) {
      if (name.startsWith('access-control-')) response.removeHeader(name);
      else if (value !== undefined) response.setHeader(name, value);
    }
    response.writeHead(status);
  }

  send(status: number, headers: OutgoingHttpHeaders = {}, body = ''): void {
    if (this.over) return;
    this.begin(status, headers);
    this.response.end(body);
  }

  sendJson(status: number, body: object): void {
    this.send(status, { 'content-type': 'application/json; charset=utf-8' }, JSON.stringify(body));
  }

  private async read(): Promise<Buffer> {
    const chunks: Buffer[] = [];
    let size = 0;
    // Read even an oversized body to its end: leaving the loop would destroy the socket.
    for await (const chunk of this.request as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size <= MAX_BODY_BYTES) chunks.push(chunk);
    }
    if (size > MAX_BODY_BYTES) throw new RequestError(413, 'The body is too large for an action');
    return Buffer.concat(chunks);
  }
}
