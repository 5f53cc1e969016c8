import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { isWebStream } from '../core/results/release.js';
import { isObject } from '../core/util/values.js';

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

/**
 * Encodes a form as the HTML standard says. A client would draw a new boundary for each attempt,
 * and reading its encoding back would load every file into memory, while a Blob only refers to
 * them.
 */
function multipart(form: FormData): Blob {
  const boundary = `form-${randomUUID()}`;
  const parts: (string | Blob)[] = [];
  for (const [name, value] of form) {
    const head = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(crlf(name))}`;
    if (typeof value === 'string') {
      parts.push(`${head}\r\n\r\n${crlf(value)}\r\n`);
      continue;
    }
    const type = value.type || 'application/octet-stream';
    parts.push(`${head}; filename=${quoted(value.name)}\r\nContent-Type: ${type}\r\n\r\n`);
    if (value.size > 0) parts.push(value);
    parts.push('\r\n');
  }
  parts.push(`--${boundary}--\r\n`);
  return new Blob(parts, { type: `multipart/form-data; boundary=${boundary}` });
}

function crlf(text: string): string {
  return text.replace(/\r\n|\r|\n/g, '\r\n');
}

function quoted(text: string): string {
  return `"${text.replace(/["\r\n]/g, encodeURIComponent)}"`;
}
