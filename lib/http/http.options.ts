import type { ExecuteOptions } from '../core/call.js';
import type { ResilienceContext } from '../core/context.js';
import type { Awaitable } from '../core/util/values.js';
import type { PipelineOptions } from '../pipeline/define/definition.js';
import type { Pipeline } from '../pipeline/pipeline.js';

/** Where a request goes. */
export interface HttpRequestInfo {
  /** In upper case. */
  readonly method: string;
  readonly url: URL;
}

/** What is known of a request. Callbacks find it as `context.properties.get('http.request')`. */
export interface HttpRequestDetails extends HttpRequestInfo {
  /** A copy of the request's headers, without the token and key that are added to each attempt. */
  readonly headers: Headers;
}

/** A request that is about to be sent. */
export interface HttpAttempt extends HttpRequestInfo {
  /** All that this attempt will send but `x-timeout-ms`, the token and the key included. Change them in place. */
  readonly headers: Headers;
  /** As the client will be given it. A stream must be left unread. */
  readonly body: unknown;
  readonly context: ResilienceContext;
}

/**
 * A pipeline, a definition to build one from, or a function that picks one for each request, such
 * as `({ method }) => (method === 'GET' ? reads : writes)`.
 */
export type HttpPipeline = Pipeline | PipelineOptions | ((request: HttpRequestDetails) => Pipeline);

/** An origin, such as `https://eu.example.com`, with a path if the service has one there. */
export type HttpEndpoint =
  | string
  | {
      readonly url: string;
      /** Its share of the group's attempts. @default 1 */
      readonly weight?: number;
    };

/** Origins of which an attempt uses one. */
export type HttpEndpointGroup =
  | string
  | readonly HttpEndpoint[]
  | {
      readonly endpoints: readonly HttpEndpoint[];
      /** Its chance of being drawn under `selection: 'weighted'`. @default 1 */
      readonly weight?: number;
    };

export interface HttpEndpointOptions {
  readonly groups: readonly HttpEndpointGroup[];
  /** Whether attempts take the groups in order, or draw among those left. @default 'ordered' */
  readonly selection?: 'ordered' | 'weighted';
}

export interface HttpAuthOptions {
  /** Gives the token for each attempt. @default the last one from `refresh` */
  token?(): Awaitable<string | undefined>;
  /**
   * Gets a new token after a 401, or gives `false` to let the 401 stand. Concurrent requests share
   * one call.
   *
   * @remarks
   * A failed refresh rejects all who wait for it, and the next 401 tries again. A 401 for a token
   * that is already replaced causes no refresh. If a new token is refused too, 401s for it cause
   * none until it is 10 s old.
   *
   * The wait for a refresh counts towards the attempt's timeout, but not against the circuit. A
   * caller's abort does not stop a refresh. Another starts beside it only once its last waiter has
   * timed out, or after 60 s.
   */
  refresh(): Awaitable<string | false>;
  /**
   * Origins that get the token, beside `endpoints` and the base URL.
   *
   * @remarks
   * It is required for a client that has neither.
   *
   * @default none
   */
  origins?: readonly string[];
  /** The header that carries the token. @default 'Authorization' */
  header?: string;
  /** What stands before the token. @default 'Bearer' in `Authorization`, else nothing */
  scheme?: string;
}

/**
 * Options of `resilientFetch`, `applyResilience` and named clients.
 *
 * @remarks
 * Without a `shouldHandle`, strategies act on a transient status, even one that `validateStatus`
 * accepts, and on any failure of the transport: of the connection, a proxy or HTTP/2, or as msw,
 * nock and axios-mock-adapter fake one. They leave alone a bad URL, header or certificate, a loop
 * of redirects, a body over its limit, a programming mistake such as a `TypeError` with no cause,
 * and an error from your own callback or upload stream. A breaker counts a failure whether or not
 * the request may be repeated. A 503 with the header `x-request-shed` was never processed, so even
 * a POST may be repeated, and no breaker counts it.
 *
 * Once a write has been sent twice, a 404, 409, 410, 412, 423 or 425 may be the server's objection
 * to the other attempt. Such an answer wins no race against that attempt, and the breaker counts it
 * neither way.
 *
 * Each attempt sends what the bare client would: buffers are copied, and a form is encoded once,
 * with one boundary. A stream, or a `form-data` form that holds one, is sent once and never
 * buffered. A `data:` or `blob:` URL bypasses the pipeline.
 *
 * A chaos fault with a `status` is judged, retried and delivered like a real response. Log lines
 * give a request's method and origin, but not its headers or any query that an error quotes.
 */
export interface HttpResilienceOptions {
  /** What `resilientFetch` sends with. @default the global `fetch` */
  fetch?: typeof fetch;
  /** Gives a POST or PATCH an `Idempotency-Key`, so that it can be repeated. @default false */
  idempotencyKey?: boolean;
  /** The header that carries the key. @default 'Idempotency-Key' */
  idempotencyHeader?: string;
  /** Retries and hedges a POST or PATCH that has no `Idempotency-Key`. @default false */
  retryUnsafeMethods?: boolean;
  /**
   * Where attempts go, in place of the request's own origin.
   *
   * @remarks
   * An endpoint's own path goes in front of the request's, in place of any endpoint's path that is
   * there already. With `/eu` and `/us`, both `/orders` and `/eu/orders` reach the second as
   * `/us/orders`. A user name and password in a URL are not sent; use a header or `auth`.
   *
   * An endpoint whose circuit is open or whose certificate is bad is skipped. If all are, the
   * attempt fails with the first one's error. An endpoint's `Retry-After` keeps that request away
   * from it. The retry waits for it only once the others have been tried, and goes on without it if
   * the wait is too long.
   *
   * The breaker, rate limiter and bulkhead inside the retry or hedging keep state for each origin,
   * and for each path where endpoints share an origin. A `partitionBy` is asked again for each
   * attempt, and sees that attempt's URL. A request's `partition` is kept apart for each endpoint.
   *
   * @default none
   */
  endpoints?: readonly HttpEndpointGroup[] | HttpEndpointOptions;
  /**
   * Sends a token, and on a 401 refreshes it and sends the request once more.
   *
   * @remarks
   * The second request is part of the same attempt. If the body is a stream, the token is refreshed
   * and the caller gets the 401. A request that sets the header itself is left alone, and a 401
   * from chaos causes no refresh.
   *
   * @default none
   */
  auth?: HttpAuthOptions;
  /**
   * Reads the body within the attempt, so that one which stalls or is cut is timed out, retried and
   * counted. A number also limits it to so many bytes.
   *
   * @remarks
   * A larger body fails the call. For axios the number becomes `maxContentLength`, which older
   * `fetch` adapters ignore.
   *
   * Without this option, the pipeline's timeouts do not cover reading a streamed body, but the
   * caller's own signal still stops it. Either way, a timeout closes the connection, and a
   * discarded response frees its socket.
   *
   * @default false
   */
  bufferBody?: boolean | number;
  /**
   * Sends the milliseconds that each attempt has left in `x-timeout-ms`: to the client's own
   * origins (its base URL, `endpoints` and `auth.origins`; with none of those, the request's), or
   * to those listed.
   *
   * @remarks
   * The value is the whole milliseconds until the nearest deadline of the pipeline, the calls
   * around it or the request. Axios's own `timeout` and a caller's signal are not counted. It is
   * worked out for each attempt, after `beforeAttempt`; with under 1 ms left, the call times out
   * unsent. A request's own `x-timeout-ms` holds if it is shorter. A redirect to the same origin
   * repeats the value, and one to another origin drops it.
   *
   * Under a `dedupe`, the callers' deadlines are not sent, since a more patient caller may yet
   * join. A shorter `timeout` inside the dedupe is sent.
   *
   * @default false
   */
  propagate?: boolean | readonly string[];
  /**
   * Runs before each attempt is sent, for example to sign it.
   *
   * @remarks
   * It also runs before the second request after a 401. If it throws, the call fails with that
   * error. An idempotency key that it sets comes too late to make a POST repeatable.
   *
   * @default none
   */
  beforeAttempt?: (attempt: HttpAttempt) => unknown;
}

/** Options for one request, given as `resilience` in fetch's `init` or axios's config. */
export interface HttpRequestOptions extends Pick<
  ExecuteOptions,
  'operationKey' | 'partition' | 'priority'
> {
  /** Copied into `context.properties`. @default empty */
  properties?: ExecuteOptions['properties'];
  /** `false` rules out retries and hedges. @default true */
  retry?: boolean | undefined;
  /** @default the client's `bufferBody` */
  bufferBody?: boolean | number | undefined;
}

/** A request's options, where `body` may be a function that gives each attempt a fresh one. */
export interface ResilientRequestInit extends Omit<RequestInit, 'body'> {
  body?: RequestInit['body'] | (() => Awaitable<RequestInit['body'] | AsyncIterable<Uint8Array>>);
  /** @default none */
  resilience?: HttpRequestOptions;
}

/** Fits wherever `fetch` does. */
export type ResilientFetch = (
  input: string | URL | Request,
  init?: ResilientRequestInit,
) => Promise<Response>;
