import { show } from '../../core/util/show.js';

const ABSOLUTE = /^[a-z][a-z\d+.-]*:[/\\]{2}/i;
const HOST_FIRST = /^[/\\]{2}/;

/** What is wrong with a base URL. The URL is not quoted, since it may hold a password or a key. */
export function faultInBaseUrl(text: string): string | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
    return "is not an http or https URL; write it like 'https://api.example.com/v1'";
  }
  if (url.username || url.password)
    return 'has a user name or password; move it to headers or auth';
  if (/[?#]/.test(url.href)) return 'has a query or fragment; put it in the path of each request';
  return undefined;
}

/**
 * Appends a path to the base URL. Text may come from a user, so it is refused if it leads anywhere
 * but below the base URL or, as a whole URL, to one of `origins`.
 */
export function resolvePath(path: string, base: URL, origins: ReadonlySet<string>): URL {
  if (ABSOLUTE.test(path)) {
    const url = new URL(path);
    if (origins.has(url.origin)) return url;
    throw new TypeError(
      `${url.protocol}//${url.host} is not an origin of the client for ${base.href}. If you do mean to call another origin, pass a URL object instead of a string.`,
    );
  }
  const folder = base.href.endsWith('/') ? base.href : `${base.href}/`;
  // Joined as text, so that nothing in the path can be read as a scheme or a host.
  const url = new URL(
    /^([?#]|$)/.test(path) ? base.href + path : folder + path.replace(/^[/\\]/, ''),
  );
  if (HOST_FIRST.test(path) || !`${url.origin}${url.pathname}/`.startsWith(folder)) {
    throw new TypeError(
      `The path ${show(path.split('?')[0])} leads out of ${base.href}. If part of the path comes from a user, escape that part with encodeURIComponent.`,
    );
  }
  return url;
}
