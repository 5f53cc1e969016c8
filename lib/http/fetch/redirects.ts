import { release } from '../../core/results/release.js';
import { isStream } from '../body.js';
import { originOf, parseUrl } from '../request-info.js';
import type { Sending } from '../transport.js';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const MOST_REDIRECTS = 20;
const BODY_HEADERS = ['encoding', 'language', 'location', 'type', 'length'].map(
  (it) => `content-${it}`,
);
const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie', 'host'];

/** Follows redirects as the Fetch standard does, but reports each, and guards the secret header. */
export async function followRedirects(
  send: typeof fetch,
  first: string | Request,
  init: RequestInit & { headers: Headers },
  sending: Pick<Sending, 'secrets' | 'redirectedTo'>,
): Promise<Response> {
  let input = first;
  let { method = 'GET', body, headers } = init;
  for (let count = 0; ; count++) {
    const response = await send(input, { ...init, method, body, headers, redirect: 'manual' });
    const { status } = response;
    const location = REDIRECTS.has(status) ? response.headers.get('location') : null;
    if (location === null)
      return count === 0
        ? response
        : Object.defineProperty(response, 'redirected', { value: true });

    release(response);
    const from = typeof input === 'string' ? input : input.url;
    // A header arrives as Latin-1, and fetch reads this one as UTF-8.
    const to = parseUrl(Buffer.from(location, 'latin1').toString(), from)?.href;
    sending.redirectedTo = to ?? location;
    if (!to || !originOf(to)) throw failed('the redirect is not to an HTTP URL');
    if (count === MOST_REDIRECTS) throw failed('redirect count exceeded');
    if (status !== 303 && isStream(body)) throw failed('a stream cannot follow a redirect');

    headers = new Headers(headers);
    const verb = method.toUpperCase();
    if (status === 303 ? verb !== 'HEAD' : status < 303 && verb === 'POST') {
      [method, body] = ['GET', undefined];
      for (const name of BODY_HEADERS) headers.delete(name);
    }
    if (originOf(to) !== originOf(from))
      for (const name of CREDENTIALS.concat(sending.secrets)) headers.delete(name);
    input = to;
  }
}

function failed(why: string): TypeError {
  return new TypeError('fetch failed', { cause: new Error(why) });
}
