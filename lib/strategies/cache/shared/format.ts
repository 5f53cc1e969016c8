import { createHash, randomBytes } from 'node:crypto';
import type { Host } from '../../../core/host.js';
import { deserialise } from './serialise.js';

// Format 1. Replicas of different releases share a store, so none of this may change, nor may the
// text of a call's key or of a serialised result. Another format would take another number.
//
//   key:    resilience-cache:1:<pipeline, for people>:<SHA-256 of pipeline, cache and call key>
//   value:  v1 <askedAt> <storedAt> <serialised result>
//
// Evictions add two values and a key. Releases before 0.4.0 read both values as a miss.
//
//   evicted <token> [<askedAt>]       in place of an entry, so that a slow load can tell; with the
//                                     time of the call, if that found the result deleted or forbidden
//   v1g <generation> <the v1 value>   an entry, once the cache has been emptied
//   resilience-cache:1:<pipeline>:<SHA-256 of pipeline, cache and "generation">
//                                     the generation that counts: a token, new at each emptying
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

/** What a store holds under a key. */
export interface Stored {
  readonly text: string;
  /** Absent unless it is of the generation that counts. */
  readonly entry: SharedEntry | undefined;
  /** Present if the key has been evicted, and nothing stored since. */
  readonly tombstone: string | undefined;
}

const TOKEN = /^g[\da-f]{16}$/;
const HEADER = /^v1 (\d{1,16}) (\d{1,16}) /;

/** At most 148 ASCII characters, none of which means anything to Redis or Memcached. */
export function storeKey({ pipeline = '', stateName }: Host, callKey: string): string {
  const label = pipeline.slice(0, 64).replace(/[^\w.-]/g, '_');
  const hash = createHash('sha256').update(JSON.stringify([pipeline, stateName, callKey]));
  return `resilience-cache:1:${label}:${hash.digest('hex')}`;
}

/** No call's key is this text, since each has a colon or is a digest. */
export function generationKey(host: Host): string {
  return storeKey(host, 'generation');
}

export function newToken(): string {
  return `g${randomBytes(8).toString('hex')}`;
}

/** Empty for a cache that has never been emptied. */
export function parseGeneration(text: unknown): string {
  return typeof text === 'string' && TOKEN.test(text) ? text : '';
}

export function tombstoneText(askedAt?: number): string {
  return ['evicted', newToken(), askedAt].join(' ').trimEnd();
}

/** Calls that started up to this time must not replace the tombstone, unless they have seen it. */
export function reachOf(tombstone: string): number {
  return Number(tombstone.split(' ')[2] ?? Infinity);
}

const prefixOf = (generation: string): string => generation && `v1g ${generation} `;

export function entryText(
  generation: string,
  askedAt: number,
  storedAt: number,
  serialised: string,
): string {
  return `${prefixOf(generation)}v1 ${askedAt} ${storedAt} ${serialised}`;
}

export function parseStored(value: unknown, generation: string): Stored {
  const text = typeof value === 'string' ? value : '';
  const prefix = prefixOf(generation);
  return {
    text,
    entry: text.startsWith(prefix) ? parseEntry(text.slice(prefix.length)) : undefined,
    tombstone: text.startsWith('evicted ') ? text : undefined,
  };
}

/** Gives nothing for a value that is missing, damaged or somebody else's. */
function parseEntry(text: string): SharedEntry | undefined {
  const header = HEADER.exec(text);
  if (!header) return undefined;
  try {
    const result = deserialise(text.slice(header[0].length));
    return { result, askedAt: Number(header[1]), storedAt: Number(header[2]) };
  } catch {
    return undefined;
  }
}
