/*
 * prefix:v1:{controls}  A hash, with a field for each control: `isolate:<pipeline>`,
 *   `update:<pipeline>`, `chaos:<pipeline>` and `stop:`. Each holds `id at ends drop value`: the
 *   write's id; when it was written, when the control ends and when the field is dropped, in
 *   milliseconds on Redis's clock, with 0 for never; and `on`, a patch as JSON, or nothing for a
 *   control that was taken back. A field is dropped a day after its control ends. Chaos without an
 *   end is dropped within a day of the last read. The key expires with its last field.
 *   A field `chaos-note:<pipeline>` holds an `abortWhen`, where older replicas pass over it.
 * Channel `controls`  Carries a write's id, and means "read again".
 *
 * Traffic: each replica reads once every 2 s and once for each write. A call makes none.
 *   When entries are lost, each replica that notices tries to write them back, and one succeeds.
 */
import {
  CONTROL_AFTERLIFE,
  type ControlChange,
  type ControlEntry,
  type ControlSnapshot,
  type ControlStore,
} from '../core/store/controls.js';
import { scheduleInBackground, systemClock } from '../core/time/clock.js';
import type { Connection } from './connection.js';
import { script } from './script.js';

const READ_EVERY = 2000;
/** The longest duration of a control: a century. Far longer would overflow Redis's expiry. */
const LONGEST = 36_500 * CONTROL_AFTERLIFE;

// ARGV is empty for a read. For a write: channel, id, then field, expected, lasts, value, id and
// time for each change. The time is 0 unless the entry is being written back.
const CONTROLS = script(`
local key, afterlife = KEYS[1], ${CONTROL_AFTERLIFE}
local function row(id, at, ends, drop, value)
  return string.format('%s %.0f %.0f %.0f ', id, at, ends, drop) .. value
end

local changed = #ARGV > 0
for i = 3, #ARGV, 6 do
  local id = string.match(redis.call('HGET', key, ARGV[i]) or '', '^(%S+) %d+ %d+ %d+ ') or ''
  if ARGV[i + 1] ~= '*' and ARGV[i + 1] ~= id then changed = false end
end
if changed then
  -- A full Redis lets a script write on if its first write needs no memory. This deletes nothing.
  redis.call('HDEL', key, '')
  for i = 3, #ARGV, 6 do
    local lasts, at, ends, drop = ARGV[i + 2], tonumber(ARGV[i + 5]), 0, 0
    if lasts == 'while read' then
      drop = now + afterlife
    elseif lasts ~= 'for ever' then
      ends = now + lasts
      drop = ends + afterlife
    end
    if at == 0 then
      -- Replicas pass over an entry that is older than the last, so a clock set back must not show.
      local before = string.match(redis.call('HGET', key, ARGV[i]) or '', '^%S+ (%d+) ') or 0
      at = math.max(now, before + 1)
    end
    redis.call('HSET', key, ARGV[i], row(ARGV[i + 4], at, ends, drop, ARGV[i + 3]))
  end
  redis.call('PUBLISH', ARGV[1], ARGV[2])
end

-- The writes from here on only tidy up. A Redis that refuses them must still be read, hence pcall.
local stored, entries, last = redis.call('HGETALL', key), {}, 0
for i = 1, #stored, 2 do
  local id, at, ends, drop, value = string.match(stored[i + 1], '^(%S+) (%d+) (%d+) (%d+) (.*)$')
  at, ends, drop = tonumber(at), tonumber(ends), tonumber(drop)
  if id and drop > 0 and drop <= now then
    redis.pcall('HDEL', key, stored[i])
  elseif id then
    if ends == 0 and drop > 0 and drop < now + afterlife / 2 then
      drop, changed = now + afterlife, true
      redis.pcall('HSET', key, stored[i], row(id, at, ends, drop, value))
    end
    last = math.max(last, drop == 0 and math.huge or drop)
    entries[#entries + 1] = { stored[i], id, at, ends, value }
  end
end
if changed and last == math.huge then
  redis.pcall('PERSIST', key)
elseif changed then
  redis.pcall('PEXPIREAT', key, string.format('%.0f', last))
end
return { now, entries }
`);

type Row = [field: string, id: string, at: number, ends: number, value: string];

/**
 * Stores what `ResilienceControl` has changed. The logic on each replica is in `nest/control/`.
 *
 * A call of `ResilienceControl` resolves once its change is stored and applies on the calling
 * replica. A new replica applies the stored controls before it serves, if Redis answers. Concurrent
 * updates merge field by field, and of two values for one field the later wins. A patch may hold
 * `Infinity`. A replica cannot apply a control if it forbids chaos, finds the patch invalid
 * (`ReloadFailed`), or lacks the pipeline or its breaker; if those turn up later, the control applies.
 *
 * When Redis does not confirm a call:
 * - The call rejects whatever `onFailure` says, and is never sent later. If only the answer was
 *   lost, the change was stored, and reaches every replica after all.
 * - A local `isolate` or `stopChaos` holds until a later `close` or `resumeChaos` from any replica.
 * - Running out of memory is an outage for shared strategies only: controls are still read, and are
 *   stored past `maxmemory`. A Redis that refuses all writes, as a read-only replica does, is
 *   still read.
 *
 * When Redis restarts empty, is flushed, evicts the key or comes back with an older copy:
 * - Replicas write back at their next read. One that starts before then serves without the lost
 *   controls.
 * - They write back `isolate`, `stopChaos` and `setChaos(name, false)` and, for a day after the
 *   call, `close`, `resumeChaos` and `reset`. They write back nothing that they last saw in Redis
 *   over a day ago, since Redis keeps a `close` no longer than that.
 * - An older copy can bring back an earlier `update` for replicas that start later. Chaos in it
 *   that has since been replaced or reset is ended.
 * - A control is written back with its original time, and only over an older one, so the latest
 *   call wins in whatever order the replicas return. If one that missed a `close` returns first,
 *   replicas that never saw the `close` are isolated until one that did returns. A replica that has
 *   seen a `close` does not apply it again, so a circuit that has opened since stays open.
 * - Calls are ordered by Redis's clock. After a failover to a server whose clock is behind, a new
 *   call is recognised by its age, which can misjudge two calls that are closer together than the
 *   clocks are apart.
 * - Replicas of 0.1.0 follow what is written back, but write nothing back and forget a lost
 *   `close`. They apply it a second time if it is written back within 10 s of the call.
 */
export class RedisControls implements ControlStore {
  constructor(private readonly connection: Connection) {}

  read(): Promise<ControlSnapshot> {
    return this.run([]);
  }

  write(id: string, changes: readonly ControlChange[]): Promise<ControlSnapshot> {
    const args = changes.flatMap(({ field, expected = '*', lasts, value, original }) => [
      field,
      expected,
      typeof lasts === 'number' ? Math.ceil(Math.min(lasts, LONGEST)) : lasts,
      value,
      original?.id ?? id,
      original?.at ?? 0,
    ]);
    return this.run([this.connection.keys.channel('controls'), id, ...args]);
  }

  watch(listener: () => void): () => void {
    const unsubscribe = this.connection.subscribe('controls', listener);
    // Poll too, since Redis does not resend a message that a replica has missed.
    const tick = (): void => {
      cancel = scheduleInBackground(systemClock, tick, READ_EVERY);
      listener();
    };
    let cancel = scheduleInBackground(systemClock, tick, READ_EVERY);
    return () => {
      cancel();
      unsubscribe();
    };
  }

  private async run(args: (string | number)[]): Promise<ControlSnapshot> {
    const { connection } = this;
    const keys = [connection.keys.global('controls')];
    // Writes go this way too, since `run` would not try them while Redis is full.
    const [now, rows] = await connection.read<[number, Row[]]>(CONTROLS, keys, args);
    const entries = new Map<string, ControlEntry>();
    // Numbers come as text from a client that has `stringNumbers`.
    for (const [field, id, at, ends, value] of rows) {
      entries.set(field, { id, value, at: Number(at), ends: Number(ends) || undefined });
    }
    return { now: Number(now), entries };
  }
}
