import { createHash } from 'node:crypto';
import type { Host } from '../../../core/host.js';
import { deserialise } from './serialise.js';

// Format 1. Replicas of different releases share a store, so none of this may change, nor may the
// text of a call's key or of a serialised result. Another format would take another number.
//
//   key:    resilience-cache:1:<pipeline, for people>:<SHA-256 of pipeline, cache and call key>
//   value:  v1 <askedAt> <storedAt> <serialised result>
//
// The value is text, and not itself JSON, so that a store's own serialiser leaves it as it is.

/** Times are milliseconds since 1970, by the clock of the replica that made the call. */
export interface SharedEntry {
  readonly result: unknown;
  /** When its call started, which decides between two answers. */
  readonly askedAt: number;
  /** When the result arrived, which gives its age. */
  readonly storedAt: number;
}

const HEADER = /^v1 (\d{1,16}) (\d{1,16}) /;

/** At most 148 ASCII characters, none of which means anything to Redis or Memcached. */
export function storeKey({ pipeline = '', stateName }: Host, callKey: string): string {
  const label = pipeline.slice(0, 64).replace(/[^\w.-]/g, '_');
  const hash = createHash('sha256').update(JSON.stringify([pipeline, stateName, callKey]));
  return `resilience-cache:1:${label}:${hash.digest('hex')}`;
}

export function entryText(askedAt: number, storedAt: number, serialised: string): string {
  return `v1 ${askedAt} ${storedAt} ${serialised}`;
}

/** Gives nothing for a value that is missing, damaged or somebody else's. */
export function parseEntry(text: unknown): SharedEntry | undefined {
  const header = typeof text === 'string' && HEADER.exec(text);
  if (!header) return undefined;
  try {
    const result = deserialise(text.slice(header[0].length));
    return { result, askedAt: Number(header[1]), storedAt: Number(header[2]) };
  } catch {
    return undefined;
  }
}
