import type { Outcome } from '../core/outcome.js';
import type { HttpRequestDetails } from './http.options.js';

/** What a transport needs to send a request once. */
export interface Sending {
  /** Where it goes, if not where the caller said. */
  readonly url: URL | undefined;
  readonly body: unknown;
  readonly controller: AbortController;
  /** To be set over the request's own, or removed if `undefined`. Names are in lower case. */
  readonly headers: Readonly<Record<string, string | undefined>>;
  /** Those of `headers` that must not follow a redirect to another origin. */
  readonly secrets: readonly string[];
  /** If set, the body is read as part of the sending, up to so many bytes. */
  readonly bufferLimit: number | undefined;
  /** True if the request is unsafe to repeat. The transport must then report any redirect. */
  readonly unsafe: boolean;
  /** The transport sets it to where the latest redirect pointed. */
  redirectedTo: string | undefined;
}

/** Whether redirects matter to this sending: they must be reported, or kept from a secret. */
export function mindsRedirects({ unsafe, secrets }: Sending): boolean {
  return unsafe || secrets.length > 0;
}

/** One request, as a particular client sends it. */
export interface Transport<R extends { readonly status: number } = { readonly status: number }> {
  readonly request: HttpRequestDetails;
  /** The request's `resilience`, not yet checked. */
  readonly options: unknown;
  /** Aborts the call. */
  readonly signal: AbortSignal | undefined;
  /** Aborts the reading of a delivered body. */
  readonly bodySignal: AbortSignal | undefined;
  /** What every attempt sends, or a function that gives each its own. */
  readonly body: unknown;
  header(name: string): string | undefined;
  send(sending: Sending): Promise<R>;
  /** For chaos: settles as `send` would if the server answered with this status and text. */
  injectStatus(status: number, text: string): Promise<R>;
  /** The response in an outcome of `send`, also where the client made an error of it. */
  responseOf(outcome: Outcome): R | undefined;
  bodyOf(response: R): unknown;
}
