import { isObject } from '../util/values.js';

/** Recognises a fetch `Response` without touching the global, which would load all of undici. */
export function isResponse(value: unknown): value is Response {
  return (
    isObject(value) && typeof value.status === 'number' && value[Symbol.toStringTag] === 'Response'
  );
}

const CLIENT_RESPONSE = Symbol.for('nestjs-resilience-pipelines.response');

interface ResponseMark {
  /** Frees the body, if that is a stream. */
  readonly free: (() => void) | undefined;
}

/** Has another client's response judged by its status, and released, as a fetch `Response` is. */
export function markResponse(response: object, mark: ResponseMark): void {
  Object.defineProperty(response, CLIENT_RESPONSE, { value: mark, configurable: true });
}

export function responseMarkOf(value: unknown): ResponseMark | undefined {
  if (!isObject(value) || typeof value.status !== 'number') return undefined;
  return value[CLIENT_RESPONSE] as ResponseMark | undefined;
}

/** True for a fetch `Response`, and for a marked one. */
export function isAnyResponse(value: unknown): value is { readonly status: number } {
  return (
    isObject(value) &&
    typeof value.status === 'number' &&
    (value[Symbol.toStringTag] === 'Response' || CLIENT_RESPONSE in value)
  );
}

/**
 * The status of a result that is any client's response. Other objects with a `status` are the
 * user's data, so each client is told by further fields.
 */
export function statusOfResult(result: unknown): number | undefined {
  if (!isObject(result)) return undefined;
  try {
    const { status, statusCode } = result;
    if (typeof status === 'number') {
      const isAxios = 'config' in result && 'headers' in result;
      if (isAxios || isAnyResponse(result)) return status;
    }
    // undici.request, got and node:http.
    return typeof statusCode === 'number' && 'headers' in result && 'trailers' in result
      ? statusCode
      : undefined;
  } catch {
    return undefined;
  }
}
