/*
 * Format 1.
 *
 *   …:budget  hash  start of a bucket (ms on Redis's clock) → `<first attempts> <extra attempts>`
 *
 * A bucket covers a tenth of the window, so there are about ten; if replicas differ, about ten more
 * cover the longest window. The key expires that window after its last change. A report is one script call of 5 or 6 commands. A replica with traffic makes four a
 * second (ten a window, if that is more), and one for each tick in which it spends from the budget.
 */
import type { Attempts, BudgetStore } from '../core/store/budgets.js';
import type { Span } from '../core/store/peers.js';
import type { StateKey } from '../core/store/store.js';
import type { Connection } from './connection.js';
import { script } from './script.js';

/** About 50 years, which stands in for `Infinity`. */
const LONGEST_WINDOW = 1.6e12;

const stored = (ms: number): number => Math.min(Math.ceil(ms), LONGEST_WINDOW);

/** ARGV: window, keep, first attempts, extra attempts. Gives the totals of both in the window. */
const POOL = script(`
local key, window, keep = KEYS[1], tonumber(ARGV[1]), tonumber(ARGV[2])
local firsts, extras = tonumber(ARGV[3]), tonumber(ARGV[4])
local function add(bucket, first, extra)
  local itsFirst, itsExtra = string.match(redis.call('HGET', key, bucket) or '0 0', '(%d+) (%d+)')
  redis.call('HSET', key, bucket, string.format('%d %d', itsFirst + first, itsExtra + extra))
end

local buckets, current, coarse = redis.call('HGETALL', key), string.format('%d', now), nil
for index = 1, #buckets, 2 do
  local start, age = buckets[index], now - buckets[index]
  local first, extra = string.match(buckets[index + 1], '(%d+) (%d+)')
  if age < window then
    firsts, extras = firsts + first, extras + extra
    if age < window / 10 then current = start end
  elseif age >= keep then
    redis.call('HDEL', key, start)
  elseif coarse and math.abs(start - coarse) < keep / 10 then
    add(coarse, first, extra)
    redis.call('HDEL', key, start)
  else
    coarse = start
  end
end
if ARGV[3] + ARGV[4] > 0 then
  add(current, ARGV[3], ARGV[4])
  redis.call('PEXPIRE', key, ARGV[2])
end
return { firsts, extras }
`);

/**
 * Stores shared budgets. A replica decides from the last totals that it was given, plus its own
 * attempts since. It reports a retry or hedge at once, and gets new totals in reply. One that has
 * had no totals for a whole `window` judges by its own attempts.
 */
export class RedisBudgets implements BudgetStore {
  constructor(private readonly connection: Connection) {}

  async pool(key: StateKey, { window, keep }: Span, attempts: Attempts): Promise<Attempts> {
    const keys = [this.connection.keys.state(key, 'budget')];
    const args = [stored(window), stored(Math.max(window, keep)), attempts.first, attempts.extra];
    const [first, extra] = await this.connection.run<unknown[]>(POOL, keys, args);
    return { first: Number(first), extra: Number(extra) };
  }
}
