import { ResilienceConfigError } from '../../core/errors.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { resilientFetch } from '../fetch/resilient-fetch.js';
import type { HttpAuthOptions, HttpRequestInfo, HttpResilienceOptions } from '../http.options.js';
import { settingsOf } from '../settings.js';
import { type HttpClientOptions, pathOf } from './client-options.js';
import { DefaultHeaders } from './default-headers.js';
import { HttpClient } from './http-client.js';

type PipelineFor = (request: HttpRequestInfo) => Pipeline;

export function createClient(
  name: string,
  options: HttpClientOptions,
  pipelineFor: PipelineFor,
): HttpClient {
  const { baseUrl, headers = {}, endpoints, auth, idempotencyKey, retryUnsafeMethods } = options;
  const base = new URL(baseUrl);
  const anywhere = { fetch: options.fetch, idempotencyKey, retryUnsafeMethods };
  const origins = ownOrigins(name, base, pipelineFor, { ...anywhere, endpoints, auth });
  const defaults = new DefaultHeaders(headers, origins);

  const toOwn = resilientFetch(pipelineFor, {
    ...anywhere,
    fetch: defaults.guard(options.fetch ?? ((input, init) => fetch(input, init))),
    endpoints,
    auth: auth && withOrigins(auth, [...origins]),
  });
  // For other origins. Without `endpoints`, which would reroute to this client's servers.
  const toOthers = resilientFetch(pipelineFor, anywhere);
  return new HttpClient(base, origins, (url, init) =>
    origins.has(url.origin) ? toOwn(url, defaults.addTo(init)) : toOthers(url, init),
  );
}

/** @throws ResilienceConfigError with every mistake in the options, under the client's name. */
function ownOrigins(
  name: string,
  base: URL,
  pipelineFor: PipelineFor,
  options: HttpResilienceOptions,
): Set<string> {
  try {
    const { endpoints, tokens } = settingsOf(pipelineFor, options, base.href);
    const standIns = (endpoints?.groups ?? []).flatMap((group) => group.endpoints);
    return new Set([base.origin, ...standIns.map((it) => it.origin), ...(tokens?.origins ?? [])]);
  } catch (error) {
    if (!(error instanceof ResilienceConfigError)) throw error;
    const rename = (path: string): string => path.replace(/^options/, () => pathOf(name));
    throw new ResilienceConfigError(error.problems.map((it) => ({ ...it, path: rename(it.path) })));
  }
}

/**
 * Copies `auth` with new origins. A spread would lose the methods of a service, and their `this`.
 */
function withOrigins(auth: HttpAuthOptions, origins: string[]): HttpAuthOptions {
  const { header, scheme } = auth;
  return { token: auth.token?.bind(auth), refresh: () => auth.refresh(), header, scheme, origins };
}
