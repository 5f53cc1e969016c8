import type { ResilienceContext } from '../core/context.js';
import type { HttpRequestDetails } from './http.options.js';

export const REQUEST = 'http.request';

export function requestOf(context: ResilienceContext): HttpRequestDetails | undefined {
  return context.properties.get(REQUEST) as HttpRequestDetails | undefined;
}

/** The headers are copied only when read, and are not enumerable, so that logging this shows no secret. */
export function detailsOf(
  method: string,
  url: URL,
  copyHeaders: () => Headers,
): HttpRequestDetails {
  return Object.defineProperty({ method, url }, 'headers', {
    get: copyHeaders,
  }) as HttpRequestDetails;
}

/** True for a URL that the client answers by itself. SDKs fetch one to see what `fetch` can do. */
export function isLocal(url: string): boolean {
  return /^(data:[^,]*,|blob:)/i.test(url);
}

export function parseUrl(text: string, base?: string): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}

/** The origin of an HTTP or HTTPS URL. */
export function originOf(url: unknown): string | undefined {
  const parsed = typeof url === 'string' ? parseUrl(url) : undefined;
  return parsed && /^https?:$/.test(parsed.protocol) ? parsed.origin : undefined;
}

const NOWHERE = 'http://unknown.invalid';

/**
 * Parses a URL, with a placeholder origin if it is not absolute. The client still gets what the
 * caller wrote, and either knows what to do with it or fails in its own way.
 */
export function urlOf(text: string): URL {
  return parseUrl(text) ?? parseUrl(text, NOWHERE) ?? new URL(NOWHERE);
}

/** Whether the text that `urlOf` was given had an origin of its own. */
export function isAbsolute({ origin }: URL): boolean {
  return origin !== NOWHERE;
}
