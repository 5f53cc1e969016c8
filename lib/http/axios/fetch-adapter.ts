import { listen } from '../../core/cancellation/caller-signal.js';
import { followRedirects } from '../fetch/redirects.js';
import { mindsRedirects, type Sending } from '../transport.js';
import type { Config } from './axios.types.js';

/** Axios gives the URL in place of a request if its `env` has `Request: null`. */
type Send = (request: Request | string, options: RequestInit) => Promise<Response>;

/** One `fetch` for all requests, since axios caches an adapter for ever for each that it sees. */
export function relay(
  request: Request | string,
  { resilienceSend, ...options }: RequestInit & { resilienceSend: Send },
): Promise<Response> {
  return resilienceSend(request, options);
}

/**
 * Intercepts the calls from axios's `fetch` adapter to `fetch`; other adapters ignore these
 * settings. On its own that adapter hides redirects, takes any header but `Authorization` along to
 * other origins, and lets go of the signal when it rejects a streamed response.
 */
export function watchFetchAdapter(
  config: Config,
  sending: Sending,
  data: unknown,
): Partial<Config> {
  const { env, fetchOptions, responseType } = config;
  const mustWatch = mindsRedirects(sending);
  if (!mustWatch && responseType !== 'stream') return {};

  const resilienceSend: Send = (request, options) => {
    const send = env?.fetch ?? fetch;
    // Axios's own timeout comes through the request's signal, and must not look like our abort.
    const controller = new AbortController();
    const { signal, redirect = 'follow' } = typeof request === 'string' ? options : request;
    if (signal) listen(signal, controller);
    listen(sending.controller.signal, controller);
    const init = { ...options, signal: controller.signal };
    if (!mustWatch || redirect !== 'follow') return send(request, init);
    if (typeof request === 'string')
      return followRedirects(
        send,
        request,
        { ...init, headers: new Headers(init.headers) },
        sending,
      );

    const { method, headers } = request;
    const body = (request.body && data) as RequestInit['body'];
    // The first hop has its body in the request, where axios may be counting its bytes.
    const hop: typeof fetch = (input, next) =>
      send(input, input === request ? { ...next, body: undefined } : next);
    return followRedirects(hop, request, { ...init, method, headers, body }, sending);
  };
  return {
    env: { ...env, fetch: relay as typeof fetch },
    fetchOptions: { ...fetchOptions, resilienceSend },
  };
}
