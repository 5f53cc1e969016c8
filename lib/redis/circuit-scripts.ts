/*
 * Format 1 of a shared breaker. Times are milliseconds on Redis's clock; 10^12 stands for Infinity.
 *
 * `{pipeline:strategy}:circuits`, a hash. Expires an hour after its last change, break or lease.
 *   version              Grows with each change, and is at least the time of that change, so it
 *                        also grows across a restart that lost the hash.
 *   born                 The first version.
 *   floor                The version of the last manual close. Older counts are void.
 *   clean                Present while nothing has happened since that close.
 *   cursor               How far the search for abandoned circuits has come.
 *   circuit[:partition]  JSON, for each circuit that is not closed: { epoch, duration, endsAt,
 *                        attempts, total, failures }, and once half-open also { leases: { id:
 *                        expiry }, allowance, passed }. One that has had no probe for an hour after
 *                        its break is dropped when others open.
 *
 * `{pipeline:strategy}:counts[:partition]`, a string. Expires an hour after the sampling window.
 *   JSON: { epoch, streak, buckets: [[start, total, failures], ...] }, with about ten buckets.
 *   `epoch` is the version at which the circuit last closed. If replicas differ, about ten more
 *   buckets cover the longest window. Optional: `last: { by, streak, elsewhere }`, the replica that
 *   sent the latest batch, the streak that it left, and whether the batch before it from another
 *   replica ended in a failure.
 *
 * Channel `circuits:{pipeline:strategy}`: one message for each change, in JSON: { previous, version,
 * cleared, circuits: [[field, record or false], ...] }.
 *
 * For each breaker, a replica runs COUNT every 100 ms while it has calls (one script for up to 100
 * partitions, with three commands for each), or else READ once a second. A change of state costs
 * one script, and a probe two.
 */
import { CIRCUIT_RETENTION } from '../core/store/circuits.js';
import { script } from './script.js';

const COMMON = `
local hash, RETENTION = KEYS[1], ${CIRCUIT_RETENTION}
local head = redis.call('HMGET', hash, 'version', 'born', 'floor', 'clean')
local version, born, floor = tonumber(head[1]) or 0, tonumber(head[2]) or 0, tonumber(head[3]) or 0

local function waitOf(circuit)
  if not circuit.leases then return math.max(0, circuit.endsAt - now) end
  local live, first = 0, math.huge
  for _, expiry in pairs(circuit.leases) do
    if expiry > now then live, first = live + 1, math.min(first, expiry) end
  end
  return live > 0 and live + circuit.passed >= circuit.allowance and first - now or 0
end

local function entry(field, circuit)
  if not circuit then return { field, false } end
  local probes = {}
  for lease in pairs(circuit.leases or {}) do probes[#probes + 1] = lease end
  return { field, {
    epoch = circuit.epoch, duration = circuit.duration, wait = waitOf(circuit),
    halfOpen = circuit.leases ~= nil, probes = probes,
    attempts = circuit.attempts, total = circuit.total, failures = circuit.failures,
  } }
end

local function decode(json) return json and cjson.decode(json) end

-- Counts from a version that the hash has not reached have outlived it, and would refuse everyone.
local function countsAt(key)
  local counts = decode(redis.call('GET', key))
  return counts and counts.epoch <= version and counts
end
`;

/** ARGV begins with the channel. */
const CHANGE = `${COMMON}
local nextVersion = math.max(version + 1, now)

local function unchanged(circuits)
  return cjson.encode({ previous = version, version = version, cleared = false, circuits = circuits })
end

local function publish(circuits, needed, cleared)
  redis.call('HSET', hash, 'version', nextVersion, 'born', born > 0 and born or nextVersion)
  if head[4] then redis.call('HDEL', hash, 'clean') end
  if redis.call('PTTL', hash) < needed + RETENTION then redis.call('PEXPIRE', hash, needed + RETENTION) end
  local update = cjson.encode({ previous = version, version = nextVersion, cleared = cleared, circuits = circuits })
  redis.call('PUBLISH', ARGV[1], update)
  return update
end
`;

/** KEYS: the hash, the circuit's counts. ARGV begins with the channel and the circuit's field. */
const CHANGE_ONE = `${CHANGE}
local field = ARGV[2]
local circuit = decode(redis.call('HGET', hash, field))

local function save(needed, others)
  redis.call('HSET', hash, field, cjson.encode(circuit))
  table.insert(others, entry(field, circuit))
  return publish(others, needed, false)
end

local function close()
  redis.call('HDEL', hash, field)
  redis.call('SET', KEYS[2], cjson.encode({ epoch = nextVersion, streak = 0 }), 'PX', RETENTION)
  return publish({ entry(field) }, 0, false)
end
`;

/** ARGV: seen. */
export const READ = script(`${COMMON}
if version == tonumber(ARGV[1]) then return cjson.encode({ version = version, born = born }) end
local fields, circuits = redis.call('HGETALL', hash), {}
for i = 1, #fields, 2 do
  if fields[i]:find('^circuit') then circuits[#circuits + 1] = entry(fields[i], decode(fields[i + 1])) end
end
return cjson.encode({ version = version, born = born, circuits = circuits })
`);

/**
 * KEYS: the hash, then counts. ARGV: seen, window, keep, replica, then field, total, failures,
 * leading, trailing for each.
 */
export const COUNT = script(`${COMMON}
local seen, window, keep, replica = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3]), ARGV[4]

local function add(key, field, total, failures, leading, trailing)
  if seen < floor or redis.call('HEXISTS', hash, field) == 1 then return {} end
  local counts = countsAt(key)
  if not counts or counts.epoch < floor then counts = { epoch = floor, streak = 0 } end
  if seen < counts.epoch then return {} end

  local buckets, allCalls, allFailures, since = {}, total, failures, now
  for _, bucket in ipairs(counts.buckets or {}) do
    local age, before = now - bucket[1], buckets[#buckets]
    if age < window then
      buckets[#buckets + 1] = bucket
      allCalls, allFailures, since = allCalls + bucket[2], allFailures + bucket[3], math.min(since, bucket[1])
    elseif before and bucket[1] - before[1] < keep / 10 then
      before[2], before[3] = before[2] + bucket[2], before[3] + bucket[3]
    elseif age < keep then
      buckets[#buckets + 1] = bucket
    end
  end

  -- The streak shows how the latest batch ended. One that changed it unsigned was another replica's.
  local last, elsewhere = counts.last, counts.streak > 0
  if last and last.by == replica and last.streak == counts.streak then elsewhere = last.elsewhere end
  local streak, current = counts.streak + leading, buckets[#buckets]
  if total + failures > 0 then
    if not current or now - current[1] >= window / 10 then
      current = { now, 0, 0 }
      buckets[#buckets + 1] = current
    end
    current[2], current[3] = current[2] + total, current[3] + failures
    counts.buckets, counts.streak = buckets, failures == total and streak or trailing
    counts.last = { by = replica, elsewhere = elsewhere, streak = counts.streak }
    redis.call('SET', key, cjson.encode(counts), 'PX', keep + RETENTION)
  end
  return { allCalls, allFailures, streak, elsewhere and 1 or 0, since, current and current[1] or now }
end

if head[4] and seen >= floor then redis.call('HDEL', hash, 'clean') end
local pooled = {}
for i = 2, #KEYS do
  local at = 5 * i - 5
  pooled[i - 1] = add(KEYS[i], ARGV[at], tonumber(ARGV[at + 1]), tonumber(ARGV[at + 2]), tonumber(ARGV[at + 3]), tonumber(ARGV[at + 4]))
end
return { version, pooled }
`);

/** Further ARGV: seen, and to open: wait, duration, attempts, total, failures. */
export const SET = script(`${CHANGE_ONE}
local last = circuit or countsAt(KEYS[2])
if tonumber(ARGV[3]) < math.max(floor, last and last.epoch or 0) then return unchanged({ entry(field, circuit) }) end
if not ARGV[4] then return close() end

local abandoned = {}
local scan = redis.call('HSCAN', hash, redis.call('HGET', hash, 'cursor') or 0, 'MATCH', 'circuit*', 'COUNT', 10)
redis.call('HSET', hash, 'cursor', scan[1])
for i = 1, #scan[2], 2 do
  local name, other = scan[2][i], decode(scan[2][i + 1])
  if name ~= field and other.endsAt + RETENTION < now and waitOf(other) == 0 then
    redis.call('HDEL', hash, name)
    abandoned[#abandoned + 1] = entry(name)
  end
end

local wait = tonumber(ARGV[4])
circuit = {
  epoch = nextVersion, endsAt = now + wait, duration = tonumber(ARGV[5]),
  attempts = tonumber(ARGV[6]), total = tonumber(ARGV[7]), failures = tonumber(ARGV[8]),
}
redis.call('DEL', KEYS[2])
return save(wait, abandoned)
`);

/** Further ARGV: lease, allowance, timeout. */
export const CLAIM = script(`${CHANGE_ONE}
if circuit then circuit.allowance = tonumber(ARGV[4]) end
if not circuit or waitOf(circuit) > 0 then return unchanged({ entry(field, circuit) }) end
local leases, timeout = {}, tonumber(ARGV[5])
for lease, expiry in pairs(circuit.leases or {}) do
  if expiry > now then leases[lease] = expiry end
end
leases[ARGV[3]] = now + timeout
circuit.leases, circuit.passed, circuit.endsAt = leases, circuit.passed or 0, now
return save(timeout, {})
`);

/** Further ARGV: lease, allowance, 1 if the probe passed, the epoch in which it began. */
export const SETTLE = script(`${CHANGE_ONE}
local counts = circuit and circuit.leases and (circuit.leases[ARGV[3]] or (ARGV[5] == '1' and circuit.epoch == tonumber(ARGV[6])))
if not counts then return unchanged({ entry(field, circuit) }) end
circuit.leases[ARGV[3]] = nil
if ARGV[5] == '1' then
  circuit.passed = circuit.passed + 1
  if circuit.passed >= tonumber(ARGV[4]) then return close() end
end
return save(0, {})
`);

/**
 * Further ARGV: window. Every replica runs this on a manual close; all but the first do nothing.
 */
export const CLEAR = script(`${CHANGE}
if head[4] then return unchanged({}) end
redis.call('DEL', hash)
local update = publish({}, tonumber(ARGV[2]), true)
redis.call('HSET', hash, 'floor', nextVersion, 'clean', 1)
return update
`);
