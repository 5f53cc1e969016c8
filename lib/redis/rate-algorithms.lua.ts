/*
 * Format 1. Times are microseconds on Redis's clock. Each algorithm has a key of its own:
 *
 *   …:sliding-window  list  the time of each permit, oldest first; a booked one lies in the future
 *   …:sliding-sums    hash  time: the permits of the hundredth of a window that ends then. It takes
 *                           the list's place for a large limit with costs, such as one of tokens.
 *   …:fixed-window    hash  at (start of the window), spent (in it), booked (for later windows)
 *   …:token-bucket    hash  missing (tokens, with a fraction; above `burst` if booked), at (as of when)
 *
 * A key expires once its permits have stopped counting for every replica.
 *
 * Those fields of a hash only make sense at one rate, so it has more, which may be absent:
 *
 *   rate    The window, or the bucket's time for one token, of the replica that wrote last.
 *   parked  JSON: what those fields held for other rates, as { rate: [at, spent or missing, booked,
 *           total, kept] }, with each number as text.
 *   total   Counts permits while anything is parked, so that a rate learns of those it missed.
 *   kept    Until when anything parked is needed.
 */
import { SPENDING_GROUPS } from '../core/limits/rate-algorithms.js';

/** About 50 years. It stands in for `Infinity`, and keeps sums of microseconds below 2^53. */
export const LONGEST = 1.6e15;

/** The most expired permits that a list keeps for a replica whose limit is not known. */
const KEPT_FOR_STRANGERS = 10_000;

/** How finely sums divide a window. A permit counts for up to one such step too long. */
const STEPS = 100;

const COMMON = `
local micros = time[1] * 1000000 + time[2]
local keep, keepCount = tonumber(ARGV[5]), tonumber(ARGV[6])
local costly = ARGV[7] == '1'
local function whole(number) return string.format('%d', number) end
local function expire(key, after)
  redis.call('PEXPIRE', key, whole(math.min(after, ${LONGEST}) / 1000 + 2))
end

-- A replica of 0.1.0 tells nobody of its window. The expiry that it left shows a clearly longer one.
local function outlasts(ttl, needed) return ttl > math.max(needed, 0) * 1.1 + 1e6 end
local function ttlOf(key) return redis.call('PTTL', key) * 1000 end

-- The most and the fewest of a sliding window's known permits that still count. A group lies between
-- the time before its own and its own, so the first may have partly expired.
local function bounds(known, window)
  local most, least = 0, 0
  for _, group in ipairs(known) do
    if micros - group[1] < window then most, least = most + group[2], least + (least > 0 and group[2] or 1) end
  end
  return most, least
end

-- Gives a hash's fields for this rate, the permits spent at other rates since, and a way to write.
-- "lasts" says for how long such fields count, and "most" is what may be charged to a stranger.
local function account(key, rate, name, lasts, most)
  local state = redis.call('HMGET', key, 'at', name, 'booked', 'rate', 'total', 'kept')
  local total, kept = tonumber(state[5]) or 0, tonumber(state[6]) or 0
  local own, parked, isGuest = state, nil, false
  if state[1] and state[4] ~= rate then
    parked = cjson.decode(redis.call('HGET', key, 'parked') or '{}')
    for other, it in pairs(parked) do
      if tonumber(it[5]) <= micros then parked[other] = nil end
    end
    kept = micros + ttlOf(key)
    own, parked[rate] = parked[rate] or state, nil
    if state[4] then parked[state[4]] = { state[1], state[2], state[3] or '0', whole(total), whole(kept) } end
    isGuest = not state[4] and outlasts(kept - micros, lasts(state[1], state[2], state[3] or 0))
  end

  local function write(count, at, value, booked)
    local needed = lasts(at, value, booked)
    total, at, value = total + count, whole(at), string.format('%.17g', value)
    if isGuest then
      -- That replica reads only the main fields, so they stay its own and are charged the permits.
      parked[rate] = { at, value, whole(booked or 0), whole(total), whole(micros + math.max(needed, kept - micros)) }
      local charged = math.min(state[2] + count, math.max(tonumber(state[2]), most))
      state[2] = string.format('%.17g', charged)
      redis.call('HSET', key, name, state[2])
    elseif booked then
      redis.call('HSET', key, 'at', at, name, value, 'rate', rate, 'booked', whole(booked))
    else
      redis.call('HSET', key, 'at', at, name, value, 'rate', rate)
    end
    if parked then redis.call('HSET', key, 'parked', cjson.encode(parked), 'kept', whole(kept)) end
    if kept > micros then redis.call('HSET', key, 'total', whole(total)) end
    if needed > kept - micros or not isGuest then expire(key, math.max(needed, kept - micros)) end
  end
  return own, own == state and 0 or math.max(0, total - own[4]), write
end
`;

const SLIDING_WINDOW = `
local function slidingWindow(key, limit, window)
  local length, oldest, newest = redis.call('LLEN', key), nil, nil
  local function timeOf(index) return tonumber((redis.call('LINDEX', key, whole(index)))) end
  -- How many permits are at least this old, and the time of the next.
  local function aged(age)
    local low, high, following = 0, 1, nil
    local function holds(count)
      local at = count <= length and timeOf(count - 1)
      if at and micros - at >= age then return true end
      following = at
    end
    while holds(high) do low, high = high, high * 2 end
    while high - low > 1 do
      local middle = math.floor((low + high) / 2)
      if holds(middle) then low = middle else high = middle end
    end
    return low, following
  end
  -- Those before "first" have expired here, but may count for a replica with a longer window.
  local first
  first, oldest = aged(window)
  local horizon, ttl = math.max(window, keep), length > 0 and ttlOf(key) or 0
  local isGuest = outlasts(ttl, horizon) and outlasts(ttl, horizon + timeOf(-1) - micros)
  local dropped = first
  if isGuest then
    dropped = math.min(first, length - math.max(keepCount, ${KEPT_FOR_STRANGERS}))
  elseif keep > window then
    dropped = math.min(first, math.max((aged(keep)), length - keepCount))
  end
  dropped = math.max(0, dropped)
  if dropped > 0 then redis.call('LTRIM', key, whole(dropped), -1) end
  first, length = first - dropped, length - dropped

  local function push(at, count)
    local times = {}
    for index = 1, count do
      times[#times + 1] = at
      if #times == 1000 or index == count then
        redis.call('RPUSH', key, unpack(times))
        times = {}
      end
    end
  end
  local function wait(count)
    if count < limit then return 0 end
    return (timeOf(first + count - limit) or micros) + window - micros
  end
  local function save(count, delay)
    -- A refund can make room before a booking is due, and the list must stay in order.
    local at = math.max(micros + delay, costly and timeOf(-1) or 0)
    length = length + count
    if count < 0 then return redis.call('RPOP', key) end
    push(whole(at), count)
    -- Without a new permit, the last one may be a booking, whose time the expiry must cover.
    newest = count > 0 and at or timeOf(-1)
    local needed = horizon + (newest or micros) - micros
    if needed > ttl or not isGuest then expire(key, needed) end
    return at
  end
  local function refund(at, count)
    if micros - at < window then redis.call('LREM', key, whole(-count), whole(at)) end
  end
  -- The oldest permit stands alone. While under half is spent, no replica needs the times between.
  local function spending()
    local rest = length - first - 1
    if rest < 0 then return {} end
    local groups = math.min(rest, rest * 2 < limit and 1 or ${SPENDING_GROUPS})
    local list, done = { oldest or timeOf(first), 1 }, 0
    for group = 1, groups do
      local upTo = math.floor(rest * group / groups)
      list[#list + 1] = group == groups and newest or timeOf(first + upTo)
      list[#list + 1], done = upTo - done, upTo
    end
    return list
  end

  local function settle(known, unreported)
    local added, most, least = {}, bounds(known, window)
    -- All permits count as present, since another replica may have put these back with later times.
    local present = length - first
    local lost = present < least and most - present or 0
    for index = #known, 1, -1 do
      local count = math.min(lost, known[index][2])
      if count > 0 then added[#added + 1], lost = { known[index][1], count }, lost - count end
    end
    for _, group in ipairs(unreported) do
      if micros - group[1] < window then added[#added + 1] = group end
    end
    if #added == 0 then return end

    -- Merge them into the end of the list. Any that belong further back count from there.
    table.sort(added, function(one, other) return one[1] < other[1] end)
    local stays = math.max((aged(micros - added[1][1])), length - 10000)
    local floor = stays > 0 and timeOf(stays - 1) or 0
    local later, index = redis.call('LRANGE', key, whole(stays), -1), 1
    if stays > 0 then redis.call('LTRIM', key, 0, whole(stays - 1)) else redis.call('DEL', key) end
    local function pushUpTo(at)
      local from = index
      while later[index] and tonumber(later[index]) <= at do index = index + 1 end
      for start = from, index - 1, 1000 do
        redis.call('RPUSH', key, unpack(later, start, math.min(start + 999, index - 1)))
      end
    end
    for _, group in ipairs(added) do
      pushUpTo(group[1])
      push(whole(math.max(group[1], floor)), math.ceil(group[2]))
    end
    pushUpTo(math.huge)
    length, oldest = redis.call('LLEN', key), nil
    save(0, 0)
  end
  return length - first, limit, wait, save, spending, settle, refund
end
`;

const SLIDING_SUMS = `
local function slidingSums(key, limit, window)
  local horizon, step = math.max(window, keep), math.ceil(window / ${STEPS})
  local fields, groups, spent = redis.call('HGETALL', key), {}, 0
  for index = 1, #fields, 2 do
    local at, count = tonumber(fields[index]), tonumber(fields[index + 1])
    if micros - at >= horizon or count <= 0 then redis.call('HDEL', key, fields[index])
    elseif micros - at < window then groups[#groups + 1], spent = { at, count }, spent + count end
  end
  local function sort() table.sort(groups, function(one, other) return one[1] < other[1] end) end
  sort()

  local function wait(count)
    local short = count + 1 - limit
    if short <= 0 then return 0 end
    for _, group in ipairs(groups) do
      short = short - group[2]
      if short <= 0 then return group[1] + window - micros end
    end
    return window
  end
  local function save(count, delay)
    local at = math.ceil((micros + delay) / step) * step
    if count <= 0 then return at end
    redis.call('HINCRBY', key, whole(at), whole(count))
    groups[#groups + 1] = { at, count }
    sort()
    expire(key, groups[#groups][1] + horizon - micros)
    return at
  end
  local function refund(at, count)
    local there = tonumber((redis.call('HGET', key, whole(at))))
    if there then redis.call('HSET', key, whole(at), whole(math.max(0, there - count))) end
  end
  local function spending()
    local list, size, sum = {}, math.ceil(#groups / ${SPENDING_GROUPS}), 0
    for index, group in ipairs(groups) do
      sum = sum + group[2]
      if index % size == 0 or index == #groups then list[#list + 1], list[#list + 2], sum = group[1], sum, 0 end
    end
    return list
  end

  local function settle(known, unreported)
    local most = bounds(known, window)
    if spent < most then save(most - spent, known[#known][1] - micros) end
    for _, group in ipairs(unreported) do
      if micros - group[1] < window then save(math.ceil(group[2]), group[1] - micros) end
    end
  end
  return spent, limit, wait, save, spending, settle, refund
end
`;

const FIXED_WINDOW = `
local function fixedWindow(key, limit, window)
  local function lasts(at, _, booked) return at + window * (1 + math.ceil(booked / limit)) - micros end
  local state, missed, write = account(key, whole(window), 'spent', lasts, math.huge)
  local at, spent, booked = tonumber(state[1]), (tonumber(state[2]) or 0) + missed, tonumber(state[3]) or 0
  while spent + booked > 0 and micros - at >= window do
    spent = math.min(booked, limit)
    at, booked = at + window, booked - spent
  end
  if spent + booked == 0 then at = micros end

  -- A lowered limit leaves more spent than fit, and those do not spill into the next window.
  local excess = math.max(0, spent - limit)
  local function wait(count)
    if count < limit then return 0 end
    if costly then return at + window * (1 + math.floor(math.max(0, booked + count - spent) / limit)) - micros end
    return at + window * math.floor((count - excess) / limit) - micros
  end
  local function save(count, delay)
    -- All of a call's permits lie in one window, so what it does not fit into is skipped.
    if delay > 0 and booked % limit + count > limit then booked = booked + limit - booked % limit end
    if delay > 0 then booked = math.max(0, booked + count) else spent = math.max(0, spent + count) end
    write(count, at, spent, booked)
    excess = math.max(0, spent - limit)
    return micros + delay
  end
  local function refund(receipt, count)
    if receipt >= at then save(-count, receipt >= at + window and 1 or 0) end
  end
  local function spending() return spent > 0 and { at, spent } or {} end

  local function settle(known, unreported)
    local function sum(groups)
      local count, start = 0, micros
      for _, group in ipairs(groups) do
        if micros - group[1] < window then count, start = count + group[2], math.min(start, group[1]) end
      end
      return math.ceil(count), start
    end
    local count, start = sum(known)
    -- A window that began while the known one should still be running has lost all of that one.
    local lost = start < at and count or math.max(0, count - spent)
    at = math.min(at, start)
    count, start = sum(unreported)
    if spent + lost == 0 then at = start end
    if lost + count > 0 then save(lost + count, 0) end
  end
  -- What is left of this window is no use to a booked call with a cost, so others may have it.
  return costly and spent or spent + booked, limit, wait, save, spending, settle, refund
end
`;

const TOKEN_BUCKET = `
local function tokenBucket(key, limit, window, burst)
  local function lasts(at, missing) return window < ${LONGEST} and at + missing * window / limit - micros or window end
  local state, missed, write = account(key, string.format('%.17g', window / limit), 'missing', lasts, burst)
  local function refilled(at, missing)
    local refill = window < ${LONGEST} and math.max(0, micros - at) * limit / window or 0
    return math.max(0, missing - refill)
  end
  local at, before = state[1] or micros, state[2] or 0
  -- What was spent at other rates can empty the bucket, but puts it in no debt.
  local missing = math.max(refilled(at, before), math.min(refilled(at, before + missed), burst))

  local function wait(count)
    local short = count + 1 - burst
    return short < 1e-9 and 0 or short * window / limit
  end
  local function save(count, delay)
    missing = math.max(0, missing + count)
    write(count, micros, missing)
    return micros + delay
  end
  local function refund(receipt, count)
    if micros - receipt < window then save(-count, 0) end
  end
  local function spending() return missing > 0 and { micros, string.format('%.17g', missing) } or {} end

  local function settle(known, unreported)
    local least, count = 0, 0
    for _, group in ipairs(known) do least = least + refilled(group[1], group[2]) end
    for _, group in ipairs(unreported) do count = count + group[2] end
    count = count + math.max(0, least - missing)
    if count > 1e-6 then save(count, 0) end
  end
  return missing, burst, wait, save, spending, settle, refund
end
`;

/**
 * Opens KEYS[1]. ARGV begins with: form, limit, window, burst; the longest window and the largest
 * limit of any other replica; and 1 if calls have costs. It leaves the script:
 *
 *   spent, room                the permits that count, and how many fit at once
 *   wait(spent)                the time until the permit after that many
 *   save(count, delay)         spends permits, and gives their receipt; -1 undoes a booking
 *   refund(receipt, count)     gives permits back, after which the account must be opened again
 *   spending()                 the permits that count, as time, count, time, count…
 *   settle(known, unreported)  see `Settlement`; both are lists of { time, count }
 */
export const OPEN_ACCOUNT = `${COMMON}${SLIDING_WINDOW}${SLIDING_SUMS}${FIXED_WINDOW}${TOKEN_BUCKET}
local function open(key, first)
  local name = ARGV[first]
  local algorithm = name == 'sliding-window' and slidingWindow
    or name == 'sliding-sums' and slidingSums
    or name == 'fixed-window' and fixedWindow or tokenBucket
  return algorithm(key, tonumber(ARGV[first + 1]), tonumber(ARGV[first + 2]), tonumber(ARGV[first + 3]))
end
local spent, room, wait, save, spending, settle, refund = open(KEYS[1], 1)
`;
