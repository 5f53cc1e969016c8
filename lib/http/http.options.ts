import type { Awaitable } from '../core/util/values.js';
import type { PipelineOptions } from '../pipeline/define/definition.js';
import type { Pipeline } from '../pipeline/pipeline.js';

/** What is known of a request. Callbacks find it as `context.properties.get('http.request')`. */
export interface HttpRequestInfo {
  /** In upper case. */
  readonly method: string;
  readonly url: URL;
}

/** A pipeline, a definition to build one from, or a function that picks one for each request. */
export type HttpPipeline = Pipeline | PipelineOptions | ((request: HttpRequestInfo) => Pipeline);

/** An origin, such as `https://eu.example.com`. */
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
  /** Gets a new token after a 401. Concurrent requests share one call. */
  refresh(): Awaitable<string>;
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
  /** Retries and hedges a POST or PATCH that has no `Idempotency-Key`. @default false */
  retryUnsafeMethods?: boolean;
  /** Where attempts go, in place of the request's own origin. @default none */
  endpoints?: readonly HttpEndpointGroup[] | HttpEndpointOptions;
  /** Sends a token, and on a 401 refreshes it and sends the request once more. @default none */
  auth?: HttpAuthOptions;
}

/** A request's options, where `body` may be a function that gives each attempt a fresh one. */
export interface ResilientRequestInit extends Omit<RequestInit, 'body'> {
  body?: RequestInit['body'] | (() => Awaitable<RequestInit['body']>);
}

/** Fits wherever `fetch` does. */
export type ResilientFetch = (
  input: string | URL | Request,
  init?: ResilientRequestInit,
) => Promise<Response>;
