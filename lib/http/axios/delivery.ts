import { responseMarkOf } from '../../core/failure/response.js';
import type { Outcome } from '../../core/outcome.js';
import { type Awaitable, isObject } from '../../core/util/values.js';
import type { AxiosError, AxiosResponse, Config, Instance } from './axios.types.js';
import { settle } from './settle.js';

/** The untransformed response of each error that a caller has been given. */
const delivered = new WeakMap<object, AxiosResponse>();

export function isAxiosError(error: unknown): error is AxiosError {
  return isObject(error) && error.isAxiosError === true;
}

/**
 * Ends the request as an adapter does. Axios transforms a response in place, so each caller gets a
 * copy: a cache, a dedupe or a fallback gives the same one to many.
 */
export function deliver(
  outcome: Outcome,
  config: Config,
  bare: Instance,
): Awaitable<AxiosResponse> {
  if (outcome.ok) {
    const response = toResponse(outcome.result, config);
    return isOthers(outcome.result, config) ? settle(response, bare) : response;
  }
  const { error } = outcome;
  if (!isAxiosError(error) || !error.response) throw error;
  const earlier = delivered.get(error);
  if (!earlier) delivered.set(error, error.response);
  const response = { ...(earlier ?? error.response) };
  const wasRefused = response.config?.validateStatus?.(response.status) === false;
  const isAccepted = config.validateStatus?.(response.status) ?? true;
  if (wasRefused && isAccepted) return { ...response, config };
  if (!earlier) throw Object.assign(error, { response });
  const descriptors = Object.getOwnPropertyDescriptors(error);
  const copy = Object.create(Object.getPrototypeOf(error) as object, descriptors) as AxiosError;
  throw Object.assign(copy, { config, response: { ...response, config } });
}

/** Whether it is the server's response to another request, whose `validateStatus` may differ. */
function isOthers(result: unknown, config: Config): boolean {
  return responseMarkOf(result) !== undefined && (result as AxiosResponse).config !== config;
}

/** A value that is not shaped like a response, such as a fallback's, becomes the data of a 200. */
function toResponse(value: unknown, config: Config): AxiosResponse {
  const isShaped = isObject(value) && typeof value.status === 'number' && 'data' in value;
  const given = isShaped ? value : { data: value, statusText: 'OK' };
  return { status: 200, statusText: '', headers: {}, data: undefined, ...given, config };
}
