import { isObject } from '../util/values.js';
import { read, readPath, safely } from './read.js';

/**
 * One header of a response, or of the response behind an error.
 * @param name In lower case.
 */
export function headerOf(carrier: unknown, name: string): string | undefined {
  return (
    lookUp(read(carrier, 'headers'), name) ??
    lookUp(readPath(carrier, 'response', 'headers'), name) ??
    // The AWS SDK, then gRPC.
    lookUp(readPath(carrier, '$response', 'headers'), name) ??
    lookUp(read(carrier, 'metadata'), name)
  );
}

function lookUp(headers: unknown, wanted: string): string | undefined {
  if (!isObject(headers)) return undefined;
  const value = safely(() => {
    const found: unknown =
      typeof headers.get === 'function'
        ? (headers as unknown as Headers).get(wanted)
        : Object.entries(headers).find(([name]) => name.toLowerCase() === wanted)?.[1];
    return Array.isArray(found) ? (found[0] as unknown) : found;
  });
  return typeof value === 'string' || typeof value === 'number' ? String(value).trim() : undefined;
}
