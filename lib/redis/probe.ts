import { script } from './script.js';

/*
 * Key:      <any hash tag in use>:probe, a string, "1". Expires after a second.
 * Commands: CLOCK every five seconds for each replica; PROBE on connecting and during an outage.
 */

/** Reads Redis's time, and shows that the connection is alive. */
export const CLOCK = script('return now');

/** Writes and publishes, so that a Redis which refuses only writes does not count as recovered. */
export const PROBE = script(`
redis.call('SET', KEYS[1], '1', 'PX', 1000)
redis.call('PUBLISH', ARGV[1], '')
return now`);

/** A key in the same Cluster slot as this one. */
export function probeKeyBeside(key: string): string {
  return `${key.slice(0, key.lastIndexOf('}') + 1)}:probe`;
}

const NO_WRITES = /\b(MISCONF|NOREPLICAS|OOM|READONLY)\b/;
const NO_SERVICE = /\b(BUSY|CLUSTERDOWN|LOADING|MASTERDOWN|NOAUTH|TRYAGAIN)\b/;

/** True for an error of a Redis that still answers reads. */
export function refusesWrites(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError' && NO_WRITES.test(error.message);
}

/** True for the error of a server that is a replica. */
export function isReadOnly(error: Error | undefined): boolean {
  return error !== undefined && /\bREADONLY\b/.test(error.message);
}

/** False for an error that concerns one request, such as a foreign value under one of our keys. */
export function isOutage({ name, message }: Error): boolean {
  return name !== 'ReplyError' || NO_WRITES.test(message) || NO_SERVICE.test(message);
}
