import { types } from 'node:util';
import { isWebStream } from '../core/results/release.js';
import { isObject } from '../core/util/values.js';
import { multipart } from './multipart.js';

/** True for a body that can be read only once. */
export function isStream(body: unknown): body is object {
  return (
    isObject(body) &&
    (typeof body.pipe === 'function' || isWebStream(body) || Symbol.asyncIterator in body)
  );
}

export function hasTag(value: unknown, tag: string): boolean {
  return isObject(value) && value[Symbol.toStringTag] === tag;
}

/**
 * A body that gives the same bytes each time it is sent, whatever the caller does to the original.
 */
export function snapshot(body: unknown): unknown {
  if (ArrayBuffer.isView(body))
    return Buffer.from(new Uint8Array(body.buffer, body.byteOffset, body.byteLength));
  if (types.isArrayBuffer(body)) return body.slice(0);
  if (hasTag(body, 'URLSearchParams')) return new URLSearchParams(String(body));
  return isFormData(body) ? multipart(body) : body;
}

/** True for a standard `FormData`. The `form-data` package has the same tag, but is a stream. */
export function isFormData(body: unknown): body is FormData {
  return hasTag(body, 'FormData') && Symbol.iterator in (body as object);
}
