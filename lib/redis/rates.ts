/*
 * One script call serves up to 1,000 calls. It runs TIME and 3 commands on a hash, or about 4 on a
 * list, a few more to find what has expired, and 7 more once half of the limit is spent.
 */
import type { RateLimits, Spending } from '../core/limits/rate-algorithms.js';
import type {
  Balance,
  PermitGrant,
  PermitRequest,
  RateRequest,
  RateStore,
  Settlement,
} from '../core/store/rates.js';
import type { StateKey } from '../core/store/store.js';
import type { Connection } from './connection.js';
import { LONGEST, OPEN_ACCOUNT } from './rate-algorithms.lua.js';
import { script } from './script.js';

/**
 * Further ARGV: count, patience, spent; then the first four again for KEYS[2], if the algorithm has
 * changed. Gives the time, the spending, the permits granted, the wait, and a booking's time or 0.
 */
const TAKE = script(`${OPEN_ACCOUNT}
local count, patience, least = tonumber(ARGV[7]), tonumber(ARGV[8]), tonumber(ARGV[9])
if KEYS[2] then least = math.max(least, (open(KEYS[2], 10))) end
local carried = math.max(0, math.ceil(least - spent))
local granted = math.max(0, math.min(count, math.floor(room - spent - carried + 1e-9)))
save(carried + granted, 0)

local reply = { micros, spending(), granted, math.min(math.ceil(wait(spent + carried + granted)), ${LONGEST}), 0 }
local delay = reply[4]
if granted < count and delay > 0 and delay <= patience then
  save(1, delay)
  reply[5] = micros + delay
end
return reply
`);

/** Further ARGV: the booking's time. Only the latest can be undone. */
const CANCEL = script(`${OPEN_ACCOUNT}
local delay = ARGV[7] - micros
if delay > 0 and math.abs(wait(spent - 1) - delay) <= 2 then save(-1, delay) end
return 0
`);

/** Further ARGV: the known and the unreported spending, in JSON. Gives the time and the spending. */
const SETTLE = script(`${OPEN_ACCOUNT}
local known, unreported = cjson.decode(ARGV[7]), cjson.decode(ARGV[8])
for _, group in ipairs(unreported) do group[1] = micros + group[1] end
settle(known, unreported)
return { micros, spending() }
`);

/** A permit further off than this is not worth booking, and may be one that never comes. */
const LONGEST_BOOKING = 86_400_000;

/** A client with `stringNumbers` gives integers as text, and a fraction always comes as text. */
type Reply = [now: unknown, spending: unknown[], ...rest: unknown[]];
type Argument = string | number;

const micros = (ms: number): number => Math.min(Math.ceil(ms * 1000), LONGEST);

function limitArguments({ algorithm, permitLimit, window, burst }: RateLimits): Argument[] {
  return [algorithm, permitLimit, micros(window), burst ?? permitLimit];
}

function argumentsOf({ limits, peers }: RateRequest, ...further: Argument[]): Argument[] {
  const kept = [micros(peers.largest('window')), peers.largest('permitLimit')];
  return [...limitArguments(limits), ...kept, ...further];
}

/** Rounds, so that a time from a balance goes back to Redis exactly as it came. */
function encode(spending: Spending): string {
  return JSON.stringify(spending.map(([at, count]) => [Math.round(at * 1000), count]));
}

function balanceOf([now, list]: Reply): Balance {
  const spending: [number, number][] = [];
  for (let index = 0; index < list.length; index += 2) {
    spending.push([Number(list[index]) / 1000, Number(list[index + 1])]);
  }
  return { now: Number(now) / 1000, spending };
}

/**
 * Stores shared rate limits, on Redis's clock. Concurrent calls share a round trip.
 *
 * In an outage, a replica goes on from the balance that it last heard: that of its last call or,
 * for a limit without partitions and a `window` over half a second, one at most about a second old.
 * It takes its share of what was left and of what comes free, so a spent quota stays spent.
 *
 * The limit can also be undershot. A request that Redis ran, but whose answer was lost, has spent
 * its permits, and a sliding window's balance is rounded towards newer permits.
 */
export class RedisRates implements RateStore {
  constructor(private readonly connection: Connection) {}

  async take(key: StateKey, request: PermitRequest): Promise<PermitGrant> {
    const { connection } = this;
    const { limits, count, spent, previous } = request;
    const endless = limits.window === Infinity;
    const patience = endless ? 0 : micros(Math.min(request.patience, LONGEST_BOOKING));
    const keys = [connection.keys.state(key, limits.algorithm)];
    const args = argumentsOf(request, count, patience, spent);
    if (previous) {
      keys.push(connection.keys.state(key, previous.algorithm));
      args.push(...limitArguments(previous));
    }
    const reply = await connection.run<Reply>(TAKE, keys, args);
    const [granted, delay, bookedFor] = [Number(reply[2]), Number(reply[3]), Number(reply[4])];
    const wait = endless && delay > 0 ? Infinity : delay / 1000;
    const booking = bookedFor ? { cancel: () => this.cancel(key, request, bookedFor) } : undefined;
    return { granted, wait, booking, balance: balanceOf(reply) };
  }

  async settle(key: StateKey, settlement: Settlement): Promise<Balance> {
    const keys = [this.connection.keys.state(key, settlement.limits.algorithm)];
    const args = argumentsOf(settlement, encode(settlement.known), encode(settlement.unreported));
    return balanceOf(await this.connection.run<Reply>(SETTLE, keys, args));
  }

  private async cancel(key: StateKey, request: RateRequest, bookedFor: number): Promise<void> {
    const keys = [this.connection.keys.state(key, request.limits.algorithm)];
    try {
      await this.connection.run(CANCEL, keys, argumentsOf(request, bookedFor));
    } catch {
      // The permit goes unused, which errs on the side of the limit.
    }
  }
}
