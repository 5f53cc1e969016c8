import { STATUS_CODES } from 'node:http';
import { read } from '../../core/failure/read.js';
import { isAnyResponse, isResponse, markResponse } from '../../core/failure/response.js';
import type { Outcome } from '../../core/outcome.js';
import { release } from '../../core/results/release.js';
import { isObject } from '../../core/util/values.js';
import { withHeaders } from '../attempt-headers.js';
import { isStream, snapshot } from '../body.js';
import type { HttpRequestDetails, ResilientRequestInit } from '../http.options.js';
import { readBody } from '../read-body.js';
import { detailsOf, urlOf } from '../request-info.js';
import type { Sending, Transport } from '../transport.js';
import { followRedirects } from './redirects.js';

/** Keeps each Request alive: once it is collected, its signal no longer follows the caller's. */
const owners = new WeakMap<AbortSignal, Request>();

export class FetchTransport implements Transport<Response> {
  readonly request: HttpRequestDetails;
  readonly options: unknown;
  readonly signal: AbortSignal | undefined;
  readonly bodySignal: AbortSignal | undefined;
  body: unknown;
  private readonly input: string | Request;
  private readonly init: RequestInit;
  private readonly headers: Headers;
  private readonly produced = new WeakSet<object>();

  /** Copies what it needs at once, as `fetch` does. */
  constructor(
    private readonly fetch: typeof globalThis.fetch,
    input: string | URL | Request,
    { body, resilience, ...init }: ResilientRequestInit,
  ) {
    // openapi-fetch puts the options that it does not know on its Request.
    this.options = resilience ?? read(input, 'resilience');
    const given = isRequest(input) ? input : undefined;
    this.input = given ?? (input as string | URL).toString();
    const stated = Object.entries(init).filter(([, value]) => value !== undefined);
    this.init = { ...(given && optionsOf(given)), ...Object.fromEntries(stated) };
    this.headers = new Headers(this.init.headers);
    this.signal = this.bodySignal = this.init.signal ?? undefined;
    if (given) owners.set(given.signal, given);
    this.body = snapshot(body);
    const method = (this.init.method ?? 'GET').toUpperCase();
    this.request = detailsOf(method, urlOf(textOf(input)), () => new Headers(this.headers));
  }

  /** Takes the body out of a `Request`: as bytes, unless it was made from a stream. */
  async readRequestBody(): Promise<void> {
    const { input } = this;
    if (typeof input === 'string' || !input.body || (this.body ?? null) !== null) return;
    if (input.bodyUsed) throw new TypeError('The body of this Request has been used already');
    let copy: Request;
    try {
      // The only public test for a body made from a stream: `no-cors` mode throws for one.
      const probe = { method: 'POST', mode: 'no-cors', cache: 'default', signal: null } as const;
      copy = new (input.constructor as typeof Request)(input, probe);
    } catch {
      this.body = input.body;
      return;
    }
    this.body = await copy.blob().then((blob) => blob.slice());
  }

  header(name: string): string | undefined {
    return this.headers.get(name) ?? undefined;
  }

  async send(sending: Sending): Promise<Response> {
    const { url, body, secrets, bufferLimit } = sending;
    const { signal } = sending.controller;
    const headers = withHeaders(this.headers, sending.headers);
    const init = { ...this.init, headers, signal, body } as RequestInit & { headers: Headers };
    if (isStream(body)) init.duplex = 'half';

    const input = url?.href ?? this.input;
    // Fetch strips no custom header on a cross-origin redirect, and hides a redirect that then
    // fails.
    const mustWatch = sending.unsafe || secrets.some((name) => name !== 'authorization');
    let response = await (mustWatch && (init.redirect ?? 'follow') === 'follow'
      ? followRedirects(this.fetch, input, init, sending)
      : this.fetch(input, init));
    if (response.redirected) sending.redirectedTo = response.url;
    if (bufferLimit && response.body)
      response = withBody(response, await readBody(response.body, bufferLimit, response.status));
    // A stand-in for fetch may have a Response class of its own.
    if (!isAnyResponse(response))
      markResponse(response, { free: () => release(this.bodyOf(response)) });
    this.produced.add(response);
    return response;
  }

  injectStatus(status: number, text: string): Promise<Response> {
    const body = this.request.method === 'HEAD' || [204, 205, 304].includes(status) ? null : text;
    const response = new Response(body, { status, statusText: STATUS_CODES[status] });
    return Promise.resolve(
      Object.defineProperty(response, 'url', { value: this.request.url.href }),
    );
  }

  hasProduced(value: unknown): value is Response {
    return isObject(value) && this.produced.has(value);
  }

  responseOf(outcome: Outcome): Response | undefined {
    if (!outcome.ok) return undefined;
    return isResponse(outcome.result) || this.hasProduced(outcome.result)
      ? outcome.result
      : undefined;
  }

  bodyOf(response: Response): unknown {
    return response.body;
  }
}

/** The URL that an input of `fetch` stands for. */
export function textOf(input: string | URL | Request): string {
  return isRequest(input) ? input.url : String(input);
}

function withBody(response: Response, body: Buffer<ArrayBuffer>): Response {
  const { status, statusText, headers, url, redirected, type, ok } = response;
  // The constructor takes no URL, and not every status that a server can send.
  const isUsual = status < 600 && ![204, 205, 304].includes(status);
  const copy = new Response(body, { status: isUsual ? status : 200, headers });
  for (const [name, value] of Object.entries({ status, statusText, ok, url, redirected, type }))
    Object.defineProperty(copy, name, { value });
  return copy;
}

export function isRequest(input: unknown): input is Request {
  return isObject(input) && typeof input.url === 'string' && typeof input.method === 'string';
}

/** What must carry over when an attempt goes to another URL. */
function optionsOf(request: Request): RequestInit {
  const { method, headers, signal, redirect, integrity, keepalive, credentials, mode } = request;
  const { cache, referrer, referrerPolicy } = request;
  const fetching = { method, headers, signal, redirect, integrity, keepalive, credentials, mode };
  return { ...fetching, cache, referrer, referrerPolicy };
}
