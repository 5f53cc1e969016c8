import { isObject } from '../util/values.js';
import { causeChain, errorsIn, isRefusal } from './causes.js';
import { classNameOf, read, readPath, readText } from './read.js';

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

/** Whether this error, leaving its causes aside, is a failed connection or a client's timeout. */
export function isNetworkError(error: unknown): boolean {
  return (
    hasNetworkCode(error) ||
    errorsIn(error).some(hasNetworkCode) ||
    isClientTimeout(error) ||
    isCutShort(error) ||
    isElasticsearchUnreachable(error) ||
    hasLostItsCause(error)
  );
}

/** Whether the error proves that there never was a connection. */
export function neverConnected(error: unknown): boolean {
  for (const link of causeChain(error)) {
    if (isRefusal(link)) return false;
    const errors = errorsIn(link);
    if (errors.length > 0) return errors.every(neverConnected);
    if (NOT_CONNECTED.has(read(link, 'code')) || read(link, 'syscall') === 'connect') return true;
  }
  return false;
}

function hasNetworkCode(error: unknown): boolean {
  return NETWORK.has(read(error, 'code'));
}

function isClientTimeout(error: unknown): boolean {
  const name = read(error, 'name');
  return (
    // `AbortSignal.timeout`, ky, RxJS, Elasticsearch and the AWS SDK.
    name === 'TimeoutError' ||
    // Axios, given `AbortSignal.timeout`.
    (name === 'CanceledError' &&
      readPath(error, 'config', 'signal', 'reason', 'name') === 'TimeoutError') ||
    // node-fetch 2.
    (name === 'FetchError' && readText(error, 'type').endsWith('-timeout')) ||
    // OpenAI's has no name, code or cause.
    (name === 'Error' && classNameOf(error) === 'APIConnectionTimeoutError')
  );
}

/** A connection that was lost in mid-body. */
function isCutShort(error: unknown): boolean {
  const code = read(error, 'code');
  // Other streams end early with this code too, and for reasons other than the network.
  if (code === 'ERR_STREAM_PREMATURE_CLOSE') return read(error, 'name') === 'FetchError';
  // Axios has no code of its own for this, but leaves `data` unset.
  const response = code === 'ERR_BAD_RESPONSE' && read(error, 'response');
  return isObject(response) && read(response, 'data') === undefined;
}

/** Elasticsearch's client keeps only the message of the socket's error. */
function isElasticsearchUnreachable(error: unknown): boolean {
  const name = read(error, 'name');
  return (
    (name === 'ConnectionError' || name === 'NoLivingConnectionsError') &&
    isObject(readPath(error, 'meta', 'meta'))
  );
}

/** Under Jest, Node's errors fail `instanceof Error`, so these SDKs keep at most their text. */
function hasLostItsCause(error: unknown): boolean {
  const message = readText(error, 'message');
  if (message.startsWith('AWS SDK error wrapper for ')) {
    return (
      message.includes('socket hang up') || message.split(' ').some((word) => NETWORK.has(word))
    );
  }
  // OpenAI's. Where a cause has a code, that decides: it may be a bad certificate.
  return (
    classNameOf(error) === 'APIConnectionError' &&
    ![...causeChain(error)].some((link) => readText(link, 'code'))
  );
}
