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

const OUTAGE =
  /\b(BUSY|CLUSTERDOWN|LOADING|MASTERDOWN|MISCONF|NOAUTH|NOREPLICAS|OOM|READONLY|TRYAGAIN)\b/;

/** False for an error that concerns one request, such as a foreign value under one of our keys. */
export function isOutage(error: Error): boolean {
  return error.name !== 'ReplyError' || OUTAGE.test(error.message);
}
