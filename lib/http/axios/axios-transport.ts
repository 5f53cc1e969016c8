import { STATUS_CODES } from 'node:http';
import { Readable } from 'node:stream';
import { listen, unlisten } from '../../core/cancellation/caller-signal.js';
import { isAnyResponse, markResponse } from '../../core/failure/response.js';
import { type Outcome, outcomeOf, unwrap } from '../../core/outcome.js';
import { isReleasable, isWebStream, release } from '../../core/results/release.js';
import { isStream } from '../body.js';
import type { HttpRequestDetails } from '../http.options.js';
import { readBody } from '../read-body.js';
import { detailsOf, originOf, urlOf } from '../request-info.js';
import { mindsRedirects, type Sending, type Transport } from '../transport.js';
import type { AxiosHeaders, AxiosResponse, Config, Instance } from './axios.types.js';
import { encodeFresh, snapshotData } from './data.js';
import { isAxiosError } from './delivery.js';
import { watchFetchAdapter } from './fetch-adapter.js';
import { explainCut, sendWatched } from './old-versions.js';
import { settle } from './settle.js';

const attemptSignals = new WeakSet<AbortSignal>();

export function isAttempt({ signal }: Config): boolean {
  return signal !== undefined && attemptSignals.has(signal);
}

export class AxiosTransport implements Transport<AxiosResponse> {
  readonly request: HttpRequestDetails;
  readonly options: unknown;
  readonly signal: AbortSignal | undefined;
  /** Only the caller's signal. The adapter itself applies a cancel token to the body. */
  readonly bodySignal: AbortSignal | undefined;
  readonly body: unknown;
  private readonly headers: AxiosHeaders;
  /** Joins a cancel token and a signal. */
  private readonly joint: AbortController | undefined;
  private readonly cancel = (reason: unknown): void => this.joint?.abort(reason);

  constructor(
    private readonly bare: Instance,
    private readonly adapter: unknown,
    private readonly config: Config,
  ) {
    const { method = 'get', data, signal, cancelToken } = config;
    const url = urlOf(bare.getUri(config) ?? '');
    this.request = detailsOf(
      method.toUpperCase(),
      url,
      () => new Headers(this.headers.toJSON(true)),
    );
    this.options = config.resilience;
    this.headers = config.headers.concat();
    this.body = snapshotData(data, this.headers);
    this.joint = cancelToken && new AbortController();
    this.bodySignal = signal ?? undefined;
    this.signal = this.joint?.signal ?? this.bodySignal;
    cancelToken?.subscribe(this.cancel);
    if (this.joint && signal) listen(signal, this.joint);
  }

  close(): void {
    const { signal, cancelToken } = this.config;
    cancelToken?.unsubscribe(this.cancel);
    if (this.joint && signal) unlisten(signal, this.joint);
  }

  header(name: string): string | undefined {
    if (name === 'authorization' && this.config.auth) return 'Basic';
    const value = this.headers.get(name);
    return typeof value === 'string' || typeof value === 'number' ? String(value) : undefined;
  }

  async send(sending: Sending): Promise<AxiosResponse> {
    const { config, adapter } = this;
    const { url, body, controller, bufferLimit } = sending;
    const { signal } = controller;
    const headers = this.headers.concat();
    for (const [name, value] of Object.entries(sending.headers))
      headers.set(name, value ?? false, true);
    const data = typeof this.body === 'function' ? encodeFresh(body, config, headers) : body;
    const target = url && { url: url.href, baseURL: undefined, params: undefined };
    attemptSignals.add(signal);
    const watching = {
      ...this.watchRedirects(sending),
      ...watchFetchAdapter(config, sending, data),
    };
    const own = {
      ...config,
      ...target,
      ...watching,
      ...limitOf(config, bufferLimit),
      adapter,
      headers,
      data,
      signal,
    };
    const outcome = await outcomeOf(sendWatched(this.bare, own, sending));

    // Restore the caller's config: an interceptor that resends must not reuse our signal or token.
    if (!outcome.ok && isAxiosError(outcome.error)) explainCut(outcome.error).config = config;
    const response = outcome.ok ? outcome.result : this.responseOf(outcome);
    if (bufferLimit && response && isStream(response.data)) await buffer(response, bufferLimit);
    if (response) this.adopt(response, controller);
    return unwrap(outcome);
  }

  injectStatus(status: number, text: string): Promise<AxiosResponse> {
    const { config } = this;
    const headers = { 'content-type': 'text/plain; charset=utf-8' };
    const data = dataOf(text, config.responseType);
    const response = { status, statusText: STATUS_CODES[status] ?? '', headers, data, config };
    this.adopt(response);
    return settle(response, this.bare);
  }

  responseOf(outcome: Outcome): AxiosResponse | undefined {
    if (!outcome.ok) return isAxiosError(outcome.error) ? outcome.error.response : undefined;
    return isAnyResponse(outcome.result) ? (outcome.result as AxiosResponse) : undefined;
  }

  bodyOf(response: AxiosResponse): unknown {
    return response.data;
  }

  private adopt(response: AxiosResponse, controller?: AbortController): void {
    const { data, request } = response;
    response.config = this.config;
    const free = (): void => {
      // Abort too: cancelling the fetch adapter's stream takes effect only at the next chunk.
      if (isWebStream(data)) controller?.abort();
      release(data);
      // Under `maxContentLength` the stream is a wrapper, and destroying it leaves the socket open.
      request?.destroy?.();
    };
    markResponse(response, { free: isReleasable(data) ? free : undefined });
  }

  /**
   * Records redirects, and strips the secret header from those to another origin. Axios alone would
   * pass `Authorization` on to a subdomain, and any other header to any host.
   */
  private watchRedirects(sending: Sending): Partial<Config> {
    if (!mindsRedirects(sending)) return {};
    const { secrets, url = this.request.url } = sending;
    const { beforeRedirect, sensitiveHeaders = [] } = this.config;
    return {
      ...(secrets.length > 0 && { sensitiveHeaders: [...sensitiveHeaders, ...secrets] }),
      beforeRedirect(options, ...rest) {
        beforeRedirect?.(options, ...rest);
        // `href` is not documented. Without it, every target counts as another origin.
        sending.redirectedTo = options.href ?? 'about:blank';
        if (originOf(sending.redirectedTo) === url.origin) return;
        for (const name of Object.keys(options.headers))
          if (secrets.includes(name.toLowerCase())) delete options.headers[name];
      },
    };
  }
}

/** Axios buffers all but a streamed body itself, and needs only the limit. */
function limitOf(
  { maxContentLength = -1, responseType, method }: Config,
  limit = Infinity,
): Partial<Config> {
  const isLower = limit < (maxContentLength < 0 ? Infinity : maxContentLength);
  return isLower && responseType !== 'stream' && method !== 'head'
    ? { maxContentLength: limit }
    : {};
}

async function buffer(response: AxiosResponse, limit: number): Promise<void> {
  const { data } = response;
  const bytes = await readBody(data, limit, response.status);
  response.data = isWebStream(data)
    ? new Blob([bytes]).stream()
    : Readable.from([bytes], { objectMode: false });
}

function dataOf(text: string, responseType: string | undefined): unknown {
  if (responseType === 'stream') return Readable.from([Buffer.from(text)], { objectMode: false });
  return responseType === 'arraybuffer' ? Buffer.from(text) : text;
}
