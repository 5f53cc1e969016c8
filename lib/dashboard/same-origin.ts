import type { IncomingHttpHeaders } from 'node:http';
import { RequestError } from './exchange.js';
import { ACTION_HEADER } from './protocol.js';

/**
 * Lets through the dashboard's own page, and clients that are not browsers. `ACTION_HEADER` stops
 * cross-site forms, but permissive CORS lets any script send it, so the check relies on headers
 * that only a browser can set. `X-Forwarded-Host` is not one of those.
 */
export function requireSameOrigin(headers: IncomingHttpHeaders): void {
  if (headers[ACTION_HEADER] !== '1') {
    throw new RequestError(403, `An action needs the header ${ACTION_HEADER}: 1`);
  }
  const { origin, 'sec-fetch-site': site, host = headers[':authority'] } = headers;
  if (site === 'same-origin') return;
  if (site !== undefined) throw new RequestError(403, 'Actions from another origin are refused');

  // Browsers send no Sec-Fetch-Site over plain HTTP, except to loopback.
  if (origin === undefined || (URL.canParse(origin) && new URL(origin).host === host)) return;
  throw new RequestError(
    403,
    'Actions from another origin are refused; a proxy must pass on the Host header',
  );
}
