import type { ResilienceContext } from '../core/context.js';
import type { HttpRequestInfo } from './http.options.js';

export const REQUEST = 'http.request';

export function requestOf(context: ResilienceContext): HttpRequestInfo | undefined {
  return context.properties.get(REQUEST) as HttpRequestInfo | undefined;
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
