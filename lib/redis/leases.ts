/*
 * Format 1. A holder is `<replica>.<number>`: one replica's part in one bulkhead.
 *
 *   …:slots   hash        holder → slots it holds; `total` → their sum
 *   …:leases  sorted set  holder, scored by the end of its lease (ms on Redis's clock)
 *   …:line    sorted set  holders that wait, scored by when they joined (µs)
 *
 * The keys go when the last holder leaves, or expire 5 s after the last claim. A holder whose turn has
 * come finds its name on the channel `slots.<replica>`. A claim, of about 10 commands, covers all that
 * a replica takes and frees in one tick; one a second renews all its slots in that bulkhead.
 */
import { performance } from 'node:perf_hooks';
import { LEASE, type LeaseStore, type SlotHolder } from '../core/store/leases.js';
import type { StateKey } from '../core/store/store.js';
import type { Connection } from './connection.js';
import { script } from './script.js';

const TOPIC = 'slots.';
/** How often a replica's claim also looks for holders without a lease. It reads every holder. */
const AUDIT_EVERY = 1500;

/** ARGV: holder, limit, held, wanted, waits (0 or 1), the start of the channels' names, audits (0 or 1). */
const CLAIM = script(`
local slots, leases, line = KEYS[1], KEYS[2], KEYS[3]
local holder, limit, held, wanted = ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3]), tonumber(ARGV[4])
local function whole(number) return string.format('%d', number) end

-- If the leases were evicted, a holder that has died would never lapse. So each gets a new lease.
if ARGV[7] == '1' then
  local leased = { total = true }
  for _, other in ipairs(redis.call('ZRANGE', leases, 0, -1)) do leased[other] = true end
  for _, others in ipairs({ redis.call('HKEYS', slots), redis.call('ZRANGE', line, 0, -1) }) do
    for _, other in ipairs(others) do
      if not leased[other] then
        redis.call('ZADD', leases, whole(now + ${LEASE}), other)
        redis.call('PEXPIRE', leases, ${LEASE})
      end
    end
  end
end

local lapsed = redis.call('ZRANGEBYSCORE', leases, '-inf', whole(now))
for _, other in ipairs(lapsed) do
  local count = redis.call('HGET', slots, other)
  if count then redis.call('HINCRBY', slots, 'total', whole(-count)) end
  redis.call('HDEL', slots, other)
  redis.call('ZREM', leases, other)
  redis.call('ZREM', line, other)
end

local counts = redis.call('HMGET', slots, 'total', holder)
local before = tonumber(counts[2]) or 0
local others = (tonumber(counts[1]) or 0) - before
local waiting = redis.call('ZCARD', line)
local place = waiting > 0 and redis.call('ZRANK', line, holder)
-- A slot is set aside for each holder ahead, or a busy replica would pass its own on for ever.
local granted = math.max(0, math.min(wanted, limit - others - held - (place or waiting)))
local stays = ARGV[5] == '1' and granted < wanted
local leaves = place and (granted > 0 or not stays)
if leaves then redis.call('ZREM', line, holder) end
if stays then
  redis.call('ZADD', line, 'NX', whole(time[1] * 1000000 + time[2]), holder)
  redis.call('PEXPIRE', line, ${LEASE})
end

local own = held + granted
if own > 0 then
  redis.call('HSET', slots, 'total', whole(others + own), holder, whole(own))
  redis.call('PEXPIRE', slots, ${LEASE})
elseif others <= 0 then
  redis.call('DEL', slots)
elseif before > 0 then
  redis.call('HSET', slots, 'total', whole(others))
  redis.call('HDEL', slots, holder)
end
if own > 0 or stays then
  redis.call('ZADD', leases, whole(now + ${LEASE}), holder)
  redis.call('PEXPIRE', leases, ${LEASE})
else
  redis.call('ZREM', leases, holder)
end

local free = limit - others - own
if waiting > 0 and free > 0 and (leaves or held < before or #lapsed > 0) then
  for _, other in ipairs(redis.call('ZRANGE', line, 0, whole(free - 1))) do
    -- A user who may not publish still gets the slot, and the waiter finds out when it renews.
    redis.pcall('PUBLISH', ARGV[6] .. string.match(other, '^[^.]*'), other)
  end
end
return granted
`);

/** Stores the slots of shared bulkheads. A key that is evicted or deleted strands no slot. */
export class RedisLeases implements LeaseStore {
  private holders = 0;
  private readonly inLine = new Map<string, () => void>();

  constructor(private readonly connection: Connection) {}

  holder(key: StateKey, wake: () => void): SlotHolder {
    const { connection, inLine } = this;
    if (this.holders++ === 0) {
      connection.subscribe(TOPIC + connection.replica, (name) => inLine.get(name)?.());
    }
    const name = `${connection.replica}.${this.holders}`;
    const keys = ['slots', 'leases', 'line'].map((kind) => connection.keys.state(key, kind));
    const channels = connection.keys.channel(TOPIC);
    let auditedAt = -Infinity;
    return {
      async claim({ limit, held, wanted, waits }) {
        // Listen before claiming: the wake-up uses another connection, and may overtake the reply.
        if (waits) inLine.set(name, wake);
        let stays = false;
        try {
          const now = performance.now();
          const audits = now - auditedAt >= AUDIT_EVERY;
          if (audits) auditedAt = now;
          const args = [name, limit, held, wanted, Number(waits), channels, Number(audits)];
          const granted = Number(await connection.run(CLAIM, keys, args));
          stays = waits && granted < wanted;
          return granted;
        } finally {
          if (!stays) inLine.delete(name);
        }
      },
    };
  }
}
