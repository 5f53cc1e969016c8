import { TimeoutRejectedError } from '../core/errors.js';
import { causeChain, isRefusal, isTransientStatus, statusOf } from '../core/failure/failure.js';
import { isObject } from '../core/util/values.js';
import { ChaosError } from '../strategies/chaos/chaos-error.js';

/** Codes that can only come before the first byte is sent. */
const NOT_CONNECTED = new Set<unknown>([
  'ECONNREFUSED',
  'ENOTFOUND',
  'EAI_AGAIN',
  'UND_ERR_CONNECT_TIMEOUT',
  'ERR_SOCKET_CONNECTION_TIMEOUT',
]);

const NETWORK = new Set<unknown>([
  ...NOT_CONNECTED,
  'ECONNRESET',
  'ECONNABORTED',
  'EPIPE',
  'ETIMEDOUT',
  'EHOSTUNREACH',
  'EHOSTDOWN',
  'ENETUNREACH',
  'ENETDOWN',
  'ENETRESET',
  'EADDRNOTAVAIL',
  'UND_ERR_SOCKET',
  'UND_ERR_HEADERS_TIMEOUT',
  'UND_ERR_BODY_TIMEOUT',
  'UND_ERR_RES_CONTENT_LENGTH_MISMATCH',
  'ERR_HTTP2_GOAWAY_SESSION',
  'ERR_HTTP2_STREAM_ERROR',
  'ERR_HTTP2_SESSION_ERROR',
]);

/** Whether the same request might succeed a moment later. */
export function isTransientError(error: unknown): boolean {
  for (const link of causeChain(error)) {
    if (isRefusal(link)) return false;
    const status = statusOf(link) ?? 0;
    if (status >= 400) return isTransientStatus(status);
    if (link instanceof TimeoutRejectedError || link instanceof ChaosError) return true;
    if (hasNetworkCode(link) || isCutShort(link)) return true;
    if (Array.isArray(link.errors) && link.errors.some(hasNetworkCode)) return true;
  }
  return false;
}

function hasNetworkCode(error: unknown): boolean {
  return isObject(error) && NETWORK.has(error.code);
}

/** Axios has no code of its own for a connection lost in mid-body, but leaves `data` unset. */
function isCutShort({ code, response }: Record<PropertyKey, unknown>): boolean {
  return code === 'ERR_BAD_RESPONSE' && isObject(response) && response.data === undefined;
}

/** Whether the error proves that there never was a connection. */
export function neverConnected(error: unknown): boolean {
  for (const link of causeChain(error)) {
    if (isRefusal(link)) return false;
    // A host with several addresses fails with one error for each.
    if (Array.isArray(link.errors) && link.errors.length > 0)
      return link.errors.every(neverConnected);
    if (NOT_CONNECTED.has(link.code) || link.syscall === 'connect') return true;
  }
  return false;
}
