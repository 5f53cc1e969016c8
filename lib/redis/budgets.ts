/*
 * Format 1.
 *
 *   …:budget  hash  start of a bucket (ms on Redis's clock) → `<first attempts> <extra attempts>`
 *
 * A bucket covers a tenth of the window, so there are about ten. The key expires one window after its
 * last change. A report is one script call of 4 or 5 commands. A replica with traffic makes four a
 * second (ten a window, if that is more), and one for each tick in which it spends from the budget.
 */
import type { Attempts, BudgetStore } from '../core/store/budgets.js';
import type { StateKey } from '../core/store/store.js';
import type { Connection } from './connection.js';
import { script } from './script.js';

/** About 50 years, which stands in for `Infinity`. */
const LONGEST_WINDOW = 1.6e12;

/** ARGV: window, first attempts, extra attempts. Gives the totals of both in the window. */
const POOL = script(`
local window, first, extra = tonumber(ARGV[1]), tonumber(ARGV[2]), tonumber(ARGV[3])
local buckets = redis.call('HGETALL', KEYS[1])
local firsts, extras = first, extra
local current, currentFirst, currentExtra = string.format('%d', now), 0, 0
for index = 1, #buckets, 2 do
  local age = now - buckets[index]
  if age >= window then
    redis.call('HDEL', KEYS[1], buckets[index])
  else
    local itsFirst, itsExtra = string.match(buckets[index + 1], '(%d+) (%d+)')
    firsts, extras = firsts + itsFirst, extras + itsExtra
    if age < window / 10 then current, currentFirst, currentExtra = buckets[index], itsFirst, itsExtra end
  end
end
if first + extra > 0 then
  redis.call('HSET', KEYS[1], current, string.format('%d %d', currentFirst + first, currentExtra + extra))
  redis.call('PEXPIRE', KEYS[1], ARGV[1])
end
return { firsts, extras }
`);

export class RedisBudgets implements BudgetStore {
  constructor(private readonly connection: Connection) {}

  async pool(key: StateKey, window: number, attempts: Attempts): Promise<Attempts> {
    const keys = [this.connection.keys.state(key, 'budget')];
    const args = [Math.min(Math.ceil(window), LONGEST_WINDOW), attempts.first, attempts.extra];
    const [first, extra] = await this.connection.run<unknown[]>(POOL, keys, args);
    return { first: Number(first), extra: Number(extra) };
  }
}
