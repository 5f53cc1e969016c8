import { isObject } from '../../core/util/values.js';
import { isFormData, snapshot } from '../body.js';
import type { AxiosHeaders, Config, Transform } from './axios.types.js';

const TYPE = 'content-type';

/** Headers whose `Content-Type` is only the default that axios adds after the transforms. */
const untyped = new WeakSet<AxiosHeaders>();

/** Makes axios's request transforms skip a body function, which they would discard. */
export function deferTransforms(config: Config): void {
  if (typeof config.data !== 'function') return;
  const transforms = config.transformRequest;
  config.transformRequest = function (data, headers) {
    if (typeof data !== 'function') return transform(transforms, this, data, headers);
    if (!headers.get(TYPE)) untyped.add(headers);
    return data;
  };
}

/** Encodes what a body function gave, and sets the attempt's `headers` to match. */
export function encodeFresh(data: unknown, config: Config, headers: AxiosHeaders): unknown {
  if (untyped.has(config.headers)) headers.delete(TYPE);
  return transform(config.transformRequest, config, data, headers);
}

/**
 * The request's data in a form that can be sent again, if there is one. Sets `headers` to match.
 */
export function snapshotData(data: unknown, headers: AxiosHeaders): unknown {
  if (isFormPackage(data)) {
    try {
      const bytes = data.getBuffer();
      headers.set(TYPE, data.getHeaders()[TYPE], true);
      return bytes;
    } catch {
      // One of its parts is a stream.
      return data;
    }
  }
  const copy = snapshot(data);
  if (isFormData(data)) headers.set(TYPE, (copy as Blob).type, true);
  return copy;
}

/** A form of the `form-data` package, which axios also makes of an object sent as multipart. */
function isFormPackage(
  data: unknown,
): data is { getBuffer(): Buffer; getHeaders(): Record<string, string> } {
  return (
    isObject(data) && typeof data.getBuffer === 'function' && typeof data.getHeaders === 'function'
  );
}

function transform(
  transforms: Transform | Transform[] | undefined,
  config: Config,
  data: unknown,
  headers: AxiosHeaders,
): unknown {
  return [transforms ?? []].flat().reduce((value, next) => next.call(config, value, headers), data);
}
