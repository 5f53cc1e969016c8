import { isObject } from '../util/values.js';
import { readPath, safely } from './read.js';

const PLACES = [
  ['headers'],
  ['response', 'headers'],
  ['responseHeaders'], // The AI SDK
  ['$response', 'headers'], // The AWS SDK
  ['metadata'], // gRPC
];

/**
 * One header of a response, or of the response behind an error.
 * @param name In lower case.
 */
export function headerOf(carrier: unknown, name: string): string | undefined {
  for (const path of PLACES) {
    const value = lookUp(readPath(carrier, ...path), name);
    if (value !== undefined) return value;
  }
  return undefined;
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
