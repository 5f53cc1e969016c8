import { ResilienceConfigError } from '../core/errors.js';
import { show } from '../core/util/show.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import { createPipeline } from '../pipeline/create-pipeline.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Endpoints } from './endpoints.js';
import type {
  HttpPipeline,
  HttpRequestDetails,
  HttpRequestOptions,
  HttpResilienceOptions,
} from './http.options.js';
import { OptionsReader } from './options-reader.js';
import { originOf } from './request-info.js';
import type { Tokens } from './tokens.js';

/** A client's checked options, and the state that its requests share. */
export interface ClientSettings {
  pipelineFor(request: HttpRequestDetails): Pipeline;
  readonly idempotencyKey: boolean;
  /** In lower case. */
  readonly idempotencyHeader: string;
  readonly retryUnsafeMethods: boolean;
  readonly bufferBody: boolean | number;
  readonly beforeAttempt: HttpResilienceOptions['beforeAttempt'];
  readonly endpoints: Endpoints | undefined;
  readonly tokens: Tokens | undefined;
  /** Whether requests to this origin say how much time they have left. */
  propagatesTo(origin: string): boolean;
}

/** The type of each option, where `any` has a check of its own. */
export const OPTIONS = {
  fetch: 'function',
  idempotencyKey: 'boolean',
  idempotencyHeader: 'string',
  retryUnsafeMethods: 'boolean',
  bufferBody: 'any',
  beforeAttempt: 'function',
  endpoints: 'object',
  auth: 'object',
  propagate: 'any',
};
const REQUEST_OPTIONS = {
  operationKey: 'string',
  partition: 'string',
  priority: 'string',
  properties: 'object',
  retry: 'boolean',
  bufferBody: 'any',
};

/** @throws ResilienceConfigError with every mistake in the options. */
export function settingsOf(
  pipeline: HttpPipeline,
  options: HttpResilienceOptions,
  baseUrl?: string,
): ClientSettings {
  const reader = new OptionsReader();
  if (typeof pipeline !== 'function' && !isPipeline(pipeline) && !isPlainObject(pipeline))
    reader.expected('pipeline', 'a Pipeline, an object definition or a function', pipeline);
  if (!reader.fields(options, OPTIONS, 'options')) throw new ResilienceConfigError(reader.problems);
  const endpoints = options.endpoints && reader.endpoints(options.endpoints);
  const origins = (endpoints?.groups ?? []).flatMap((group) =>
    group.endpoints.map((it) => it.origin),
  );
  const own = origins.concat(originOf(baseUrl) ?? []);
  const tokens = options.auth && reader.auth(options.auth, own);
  const propagatesTo = reader.propagate(options.propagate, [...(tokens?.origins ?? own)]);
  reader.headerName(options.idempotencyHeader, 'options.idempotencyHeader');
  reader.bufferBody(options.bufferBody, 'options.bufferBody');
  if (reader.problems.length > 0) throw new ResilienceConfigError(reader.problems);
  return {
    pipelineFor: chooser(pipeline),
    idempotencyKey: options.idempotencyKey ?? false,
    idempotencyHeader: keyHeaderOf(options),
    retryUnsafeMethods: options.retryUnsafeMethods ?? false,
    bufferBody: options.bufferBody ?? false,
    beforeAttempt: options.beforeAttempt,
    endpoints,
    tokens,
    propagatesTo,
  };
}

export function keyHeaderOf({ idempotencyHeader: name }: { idempotencyHeader?: unknown }): string {
  return typeof name === 'string' ? name.toLowerCase() : 'idempotency-key';
}

/** @throws ResilienceConfigError with every mistake in a request's `resilience`. */
export function requestOptionsOf(given: unknown): HttpRequestOptions {
  if (given === undefined) return {};
  const reader = new OptionsReader();
  const options = given as HttpRequestOptions;
  if (reader.fields(given, REQUEST_OPTIONS, 'resilience'))
    reader.bufferBody(options.bufferBody, 'resilience.bufferBody');
  if (reader.problems.length > 0) throw new ResilienceConfigError(reader.problems);
  return options;
}

function chooser(source: HttpPipeline): ClientSettings['pipelineFor'] {
  if (typeof source !== 'function') {
    const pipeline = isPipeline(source) ? source : createPipeline(source);
    return () => pipeline;
  }
  return (request) => {
    const chosen = source(request);
    if (isPipeline(chosen)) return chosen;
    // A definition built for each request would forget its circuits and limits each time.
    const message = `the function must give a Pipeline, such as one from createPipeline, found ${show(chosen)}`;
    throw new ResilienceConfigError([{ path: 'pipeline', message }]);
  };
}

/** Tests by shape, since the pipeline may come from the package's other build (ESM or CommonJS). */
function isPipeline(value: unknown): value is Pipeline {
  return isObject(value) && typeof value.execute === 'function' && typeof value.run === 'function';
}
