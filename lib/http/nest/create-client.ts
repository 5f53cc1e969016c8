import { ResilienceConfigError } from '../../core/errors.js';
import type { Pipeline } from '../../pipeline/pipeline.js';
import { textOf } from '../fetch/fetch-transport.js';
import { resilientFetch } from '../fetch/resilient-fetch.js';
import type {
  HttpAuthOptions,
  HttpRequestDetails,
  HttpResilienceOptions,
  ResilientRequestInit,
} from '../http.options.js';
import { originOf } from '../request-info.js';
import { settingsOf } from '../settings.js';
import { type HttpClientOptions, pathOf } from './client-options.js';
import { DefaultHeaders } from './default-headers.js';
import { HttpClient } from './http-client.js';

type PipelineFor = (request: HttpRequestDetails) => Pipeline;

export function createClient(
  name: string,
  options: HttpClientOptions,
  pipelineFor: PipelineFor,
): HttpClient {
  const { name: _name, pipeline: _pipeline, baseUrl, headers = {}, ...own } = options;
  const { auth, bufferBody, idempotencyHeader, propagate } = own;
  const base = new URL(baseUrl);
  const origins = ownOrigins(name, base, pipelineFor, own);
  const defaults = new DefaultHeaders(headers, origins);

  const toOwn = resilientFetch(pipelineFor, {
    ...own,
    fetch: defaults.guard(own.fetch ?? ((input, init) => fetch(input, init))),
    auth: auth && withOrigins(auth, [...origins]),
  });
  // Nothing that the options say of this client's servers is known to hold for others.
  const toOthers = resilientFetch(pipelineFor, {
    fetch: own.fetch,
    bufferBody,
    idempotencyHeader,
    propagate: Array.isArray(propagate) && propagate,
  });
  const send = (input: URL | Request, init?: ResilientRequestInit): Promise<Response> =>
    origins.has(originOf(textOf(input)) ?? '')
      ? toOwn(input, defaults.addTo(input, init))
      : toOthers(input, init);
  return new HttpClient(base, origins, send, bufferBody || true);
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
  return {
    token: auth.token?.bind(auth),
    refresh: () => auth.refresh(),
    header,
    scheme,
    origins,
  };
}
