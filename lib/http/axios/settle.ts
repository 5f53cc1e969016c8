import { outcomeOf } from '../../core/outcome.js';
import { isObject } from '../../core/util/values.js';
import type { AxiosResponse, Instance } from './axios.types.js';

/** Gives the response, or throws axios's own error for it, as its config's `validateStatus` says. */
export async function settle(response: AxiosResponse, bare: Instance): Promise<AxiosResponse> {
  const { config, status, request } = response;
  if (config.validateStatus?.(status) ?? true) return response;
  const AxiosError = await errorClassOf(bare);
  const code = status >= 400 && status < 500 ? 'ERR_BAD_REQUEST' : 'ERR_BAD_RESPONSE';
  throw new AxiosError(
    `Request failed with status code ${status}`,
    code,
    config,
    request,
    response,
  );
}

type ErrorClass = new (...args: unknown[]) => Error;

/**
 * The `AxiosError` of the instance's own copy of axios, which an import might not find. A request
 * that is aborted beforehand sends nothing, and fails with a subclass of it.
 */
async function errorClassOf(bare: Instance): Promise<ErrorClass> {
  const outcome = await outcomeOf(bare.request({ signal: AbortSignal.abort() }));
  const canceled = !outcome.ok && isObject(outcome.error) ? outcome.error : {};
  return (Object.getPrototypeOf(Object.getPrototypeOf(canceled)) as object)
    .constructor as ErrorClass;
}
