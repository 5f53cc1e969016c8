import { createHash } from 'node:crypto';

/**
 * Runs before every script. The connection appends the moment, on Redis's clock, at which the
 * caller stops waiting, so that a command which a stalled server reads too late does nothing.
 */
const PRELUDE = `local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
if now > tonumber(table.remove(ARGV)) then return redis.error_reply(string.format('STALE %d', now)) end
`;

export interface Script {
  readonly source: string;
  readonly sha: string;
}

/** In `body`, `now` is Redis's time in whole milliseconds and `time` is the reply of TIME. */
export function script(body: string): Script {
  const source = PRELUDE + body;
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
