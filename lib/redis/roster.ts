/*
 * prefix:v1:{replicas}:probe  A hash: replica → `<end of its entry, ms on Redis's clock> <entry>`.
 *   Like every probe key it is only a sign of life: replicas fill it again within seconds. It
 *   expires with its last entry.
 * Channel `replicas`  Carries the id of a replica that came, went or changed its entry.
 *
 * Traffic: a replica with a shared strategy signs every 2 s, and the fleet at most ten times a second.
 */
import type { RosterBoard } from '../core/store/roster.js';
import type { Connection } from './connection.js';
import { script } from './script.js';

const TOPIC = 'replicas';

/** ARGV: channel, replica, entry, how long it lasts. */
const SIGN = script(`
local key, replica, entry, lasts = KEYS[1], ARGV[2], ARGV[3], tonumber(ARGV[4])
local stored, others, before = redis.call('HGETALL', key), {}, nil
for i = 1, #stored, 2 do
  local _, last, ends = string.find(stored[i + 1], '^(%d+) ')
  if not ends or tonumber(ends) <= now then
    redis.call('HDEL', key, stored[i])
  elseif stored[i] == replica then
    before = string.sub(stored[i + 1], last + 1)
  else
    others[#others + 1] = string.sub(stored[i + 1], last + 1)
  end
end
redis.call('HSET', key, replica, string.format('%d ', now + lasts) .. entry)
if redis.call('PTTL', key) < lasts then redis.call('PEXPIRE', key, ARGV[4]) end
if entry ~= before then redis.pcall('PUBLISH', ARGV[1], replica) end
return others
`);

/** ARGV: channel, replica. */
const LEAVE = script(`
redis.call('HDEL', KEYS[1], ARGV[2])
redis.pcall('PUBLISH', ARGV[1], ARGV[2])
return 0
`);

/**
 * Lists the running replicas with their options, to size shares in an outage and to find those that
 * disagree. Each replica warns of a disagreement once: when the newcomer starts, or 5 s after a
 * reload that has not reached them all. None erases what still counts for another. A replica on
 * which the strategy is not `shared` goes unnoticed, and so does one of 0.1.0.
 */
export class RedisRoster implements RosterBoard {
  private readonly keys: string[];
  private readonly sender: string[];

  constructor(private readonly connection: Connection) {
    this.keys = [connection.keys.global(TOPIC, 'probe')];
    this.sender = [connection.keys.channel(TOPIC), connection.replica];
  }

  sign(entry: string, lasts: number): Promise<string[]> {
    return this.connection.run(SIGN, this.keys, [...this.sender, entry, Math.ceil(lasts)]);
  }

  leave(): Promise<void> {
    return this.connection.run(LEAVE, this.keys, this.sender);
  }

  watch(listener: () => void): void {
    const { connection } = this;
    connection.subscribe(TOPIC, (replica) => replica !== connection.replica && listener());
  }
}
