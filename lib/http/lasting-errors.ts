import { causeChain } from '../core/failure/causes.js';
import { read, readText } from '../core/failure/read.js';

// A failure of the transport is transient unless it is one of these. Proxies, HTTP/2 and mocks fail in
// too many ways to list, while the mistakes that no retry can mend are few.

/** OpenSSL's and Node's codes for a certificate that does not verify, or for a port without TLS. */
const TLS =
  /CERT|^UNABLE_TO_|^INVALID_(CA|PURPOSE)$|^HOSTNAME_MISMATCH$|^ERR_SSL_WRONG_VERSION_NUMBER$/;

const CODES = new RegExp(
  [
    // Node: an argument, a URL or a header.
    '^ERR_(INVALID_|HTTP_INVALID_|HTTP2_INVALID_HEADER|UNESCAPED_|ASSERTION)',
    '^UND_ERR_(INVALID_ARG|NOT_SUPPORTED|REQ_CONTENT_LENGTH_MISMATCH|HEADERS_OVERFLOW|CLOSED|DESTROYED)$',
    // Axios, and its redirects.
    '^ERR_(BAD_OPTION|BAD_REQUEST|NOT_SUPPORT|CANCELED|FR_)',
    '^(HPE_HEADER_OVERFLOW|ERR_NOCK_NO_MATCH)$',
  ].join('|'),
);

/** Fetch and axios give these no code of their own. */
const MESSAGES =
  /^(bad port|unknown scheme|integrity mismatch|maxContentLength size)|\bredirect|URL scheme|wrong version number/;

/** An abort that was not ours, a file that changed under its upload, and mistakes in a program. */
const NAMES = /^(Abort|NotReadable|Type|Range|Reference|Syntax)Error$/;

/** Network errors that have one of those names: msw's, and undici's for a proxy in trouble. */
const DESPITE_NAME = /^(Failed to fetch$|Network error$|Proxy response \((408|429|5))/;

/** Whether the server's certificate was refused, so that nothing was sent. */
export function isCertificateError(error: unknown): boolean {
  return [...causeChain(error)].some((link) => TLS.test(readText(link, 'code')));
}

/** Whether a transport's error would come again, however healthy the server. */
export function isLasting(error: unknown): boolean {
  const links = [...causeChain(error)];
  // Fetch wraps every failure in a TypeError, so only the innermost name tells.
  const root = links.at(-1);
  if (NAMES.test(readText(root, 'name')) && !DESPITE_NAME.test(readText(root, 'message')))
    return true;
  return (
    isCertificateError(error) ||
    links.some(
      (link) =>
        CODES.test(readText(link, 'code')) ||
        MESSAGES.test(readText(link, 'message')) ||
        read(link, 'syscall') === 'open',
    )
  );
}
