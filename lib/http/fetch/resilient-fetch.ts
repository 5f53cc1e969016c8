import { isResponse } from '../../core/failure/response.js';
import { unwrap } from '../../core/outcome.js';
import { isRetained } from '../../core/results/release.js';
import { perform } from '../request-rules.js';
import type { HttpPipeline, HttpResilienceOptions, ResilientFetch } from '../http.options.js';
import { isLocal } from '../request-info.js';
import { settingsOf } from '../settings.js';
import { FetchTransport, textOf } from './fetch-transport.js';
import { GlobalFetch } from './global-fetch.js';

/**
 * Gives a `fetch` that sends each request through the pipeline.
 *
 * @remarks
 * When attempts run out, the last `Response` is returned, and is still readable. A fallback's
 * `undefined` becomes a 204, and any other value that is no `Response` becomes the body of a 200.
 *
 * @throws ResilienceConfigError with every mistake in the definition or the options.
 *
 * @example
 * const send = resilientFetch(standardHttp(), { idempotencyKey: true });
 * await send(url, { method: 'POST', body: '{}' });
 */
export function resilientFetch(
  pipeline: HttpPipeline,
  options: HttpResilienceOptions = {},
): ResilientFetch {
  const client = settingsOf(pipeline, options);
  const global = new GlobalFetch();
  const send = options.fetch ?? global.send;
  return async (input, init) => {
    if (global.hasLedBack(init?.signal)) return global.original(input, init as RequestInit);
    if (isLocal(textOf(input))) return send(input, init as RequestInit);
    const transport = new FetchTransport(send, input, init ?? {});
    await transport.readRequestBody();
    const result = unwrap(await perform(transport, client));
    return transport.hasProduced(result) ? result : toResponse(result);
  };
}

/** Makes a `Response` of what a fallback or chaos gave in place of one. */
function toResponse(value: unknown): Response {
  // Clone a configured Response: it serves many callers, and each must be able to read it.
  if (isResponse(value)) return isRetained(value) ? value.clone() : value;
  if (value === undefined) return new Response(null, { status: 204 });
  return typeof value === 'string' ? new Response(value) : Response.json(value);
}
