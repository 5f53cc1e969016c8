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

/** A pipeline, a definition to build one from, or a function that picks one for each request. */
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
  /** Gets a new token after a 401, or gives `false` to let the 401 stand. Concurrent requests share one call. */
  refresh(): Awaitable<string | false>;
  /** Origins that get the token, beside `endpoints` and the base URL. @default none */
  origins?: readonly string[];
  /** The header that carries the token. @default 'Authorization' */
  header?: string;
  /** What stands before the token. @default 'Bearer' in `Authorization`, else nothing */
  scheme?: string;
}

export interface HttpResilienceOptions {
  /** What `resilientFetch` sends with. @default the global `fetch` */
  fetch?: typeof fetch;
  /** Gives a POST or PATCH an `Idempotency-Key`, so that it can be repeated. @default false */
  idempotencyKey?: boolean;
  /** The header that carries the key. @default 'Idempotency-Key' */
  idempotencyHeader?: string;
  /** Retries and hedges a POST or PATCH that has no `Idempotency-Key`. @default false */
  retryUnsafeMethods?: boolean;
  /** Where attempts go, in place of the request's own origin. @default none */
  endpoints?: readonly HttpEndpointGroup[] | HttpEndpointOptions;
  /** Sends a token, and on a 401 refreshes it and sends the request once more. @default none */
  auth?: HttpAuthOptions;
  /**
   * Reads the body within the attempt, so that one which stalls or is cut is timed out, retried and
   * counted. A number also limits it to so many bytes.
   * @default false
   */
  bufferBody?: boolean | number;
  /**
   * Sends the milliseconds that each attempt has left in `x-timeout-ms`: to the client's own origins
   * (its base URL, `endpoints` and `auth.origins`; with none of those, the request's), or to those listed.
   * @default false
   */
  propagate?: boolean | readonly string[];
  /** Runs before each attempt is sent, for example to sign it. @default none */
  beforeAttempt?: (attempt: HttpAttempt) => unknown;
}

/** Options for one request, given as `resilience` in fetch's `init` or axios's config. */
export interface HttpRequestOptions extends Pick<ExecuteOptions, 'operationKey' | 'partition'> {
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
