/*
 * Format 1. Times are microseconds on Redis's clock. Each algorithm has a key of its own:
 *
 *   …:sliding-window  list  the time of each permit, oldest first; a booked one lies in the future
 *   …:fixed-window    hash  at (start of the window), spent (in it), booked (for later windows)
 *   …:token-bucket    hash  missing (tokens, with a fraction; above `burst` if booked), at (as of when)
 *
 * A key expires once its permits have stopped counting. One script call serves up to 1,000 calls. It
 * runs TIME and 3 commands on a hash, or about 4 on a list and a few more to find what has expired.
 */
import { script } from './script.js';

/** About 50 years. It stands in for `Infinity`, and keeps sums of microseconds below 2^53. */
export const LONGEST = 1.6e15;

/**
 * Each algorithm's Lua function returns: the permits that count, how many fit at once,
 * `wait(spent)` for the time until the permit after that many, and `save(count, delay)`, where -1
 * undoes a booking.
 */
const ALGORITHMS = `
local micros = time[1] * 1000000 + time[2]
local function whole(number) return string.format('%d', number) end
local function expire(key, after)
  redis.call('PEXPIRE', key, whole(math.min(after, ${LONGEST}) / 1000 + 2))
end

local function slidingWindow(key, limit, window)
  local spent = redis.call('LLEN', key)
  local function expired(count)
    return count <= spent and micros - redis.call('LINDEX', key, whole(count - 1)) >= window
  end
  local low, high = 0, 1
  while expired(high) do low, high = high, high * 2 end
  while high - low > 1 do
    local middle = math.floor((low + high) / 2)
    if expired(middle) then low = middle else high = middle end
  end
  if low > 0 then redis.call('LTRIM', key, whole(low), -1) end

  local function wait(count)
    if count < limit then return 0 end
    return (redis.call('LINDEX', key, whole(count - limit)) or micros) + window - micros
  end
  local function save(count, delay)
    if count < 0 then return redis.call('RPOP', key) end
    local at, times = whole(micros + delay), {}
    for index = 1, count do
      times[#times + 1] = at
      if #times == 1000 or index == count then
        redis.call('RPUSH', key, unpack(times))
        times = {}
      end
    end
    -- Without a new permit, the last one may be a booking, whose time the expiry must cover.
    expire(key, window + (count > 0 and delay or (redis.call('LINDEX', key, -1) or micros) - micros))
  end
  return spent - low, limit, wait, save
end

local function fixedWindow(key, limit, window)
  local state = redis.call('HMGET', key, 'at', 'spent', 'booked')
  local at, spent, booked = tonumber(state[1]), tonumber(state[2]) or 0, tonumber(state[3]) or 0
  while spent > 0 and micros - at >= window do
    spent = math.min(booked, limit)
    at, booked = at + window, booked - spent
  end
  if spent == 0 then at = micros end

  -- A lowered limit leaves more spent than fit, and those do not spill into the next window.
  local excess = math.max(0, spent - limit)
  local function wait(count)
    if count < limit then return 0 end
    return at + window * math.floor((count - excess) / limit) - micros
  end
  local function save(count, delay)
    if delay > 0 then booked = math.max(0, booked + count) else spent = spent + count end
    redis.call('HSET', key, 'at', whole(at), 'spent', whole(spent), 'booked', whole(booked))
    expire(key, at + window * (1 + math.ceil(booked / limit)) - micros)
    excess = math.max(0, spent - limit)
  end
  return spent + booked, limit, wait, save
end

local function tokenBucket(key, limit, window, burst)
  local state = redis.call('HMGET', key, 'at', 'missing')
  local elapsed = math.max(0, micros - (state[1] or micros))
  local refill = window < ${LONGEST} and elapsed * limit / window or 0
  local missing = math.max(0, (state[2] or 0) - refill)

  local function wait(count)
    local short = count + 1 - burst
    return short < 1e-9 and 0 or short * window / limit
  end
  local function save(count)
    missing = missing + count
    redis.call('HSET', key, 'at', whole(micros), 'missing', string.format('%.17g', missing))
    expire(key, window < ${LONGEST} and missing * window / limit or window)
  end
  return missing, burst, wait, save
end

local function open(key, first)
  local name = ARGV[first]
  local algorithm = name == 'sliding-window' and slidingWindow
    or name == 'fixed-window' and fixedWindow or tokenBucket
  return algorithm(key, tonumber(ARGV[first + 1]), tonumber(ARGV[first + 2]), tonumber(ARGV[first + 3]))
end
local spent, room, wait, save = open(KEYS[1], 1)
`;

/**
 * ARGV: algorithm, limit, window, burst; count, patience, spent; then the first four again for
 * KEYS[2], if the algorithm has changed. Gives the permits granted, the wait, and a booking's time
 * or 0.
 */
export const TAKE = script(`${ALGORITHMS}
local count, patience, least = tonumber(ARGV[5]), tonumber(ARGV[6]), tonumber(ARGV[7])
if KEYS[2] then least = math.max(least, (open(KEYS[2], 8))) end
local carried = math.max(0, math.ceil(least - spent))
local granted = math.max(0, math.min(count, math.floor(room - spent - carried + 1e-9)))
save(carried + granted, 0)

local delay = math.min(math.ceil(wait(spent + carried + granted)), ${LONGEST})
if granted == count or delay <= 0 or delay > patience then return { granted, delay, 0 } end
save(1, delay)
return { granted, delay, micros + delay }
`);

/** ARGV: algorithm, limit, window, burst; the booking's time. Only the latest can be undone. */
export const CANCEL = script(`${ALGORITHMS}
local delay = ARGV[5] - micros
if delay > 0 and math.abs(wait(spent - 1) - delay) <= 2 then save(-1, delay) end
return 0
`);
