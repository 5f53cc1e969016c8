/*
 * One script call serves up to 1,000 calls. It runs TIME and 3 commands on a hash, or about 4 on a
 * list, a few more to find what has expired, and 7 more once half of the limit is spent.
 *
 * Format 1 of `…:paused`: an empty string, which expires when the pause ends.
 */
import type { RateLimits, Spending } from '../core/limits/rate-algorithms.js';
import {
  type Balance,
  formOf,
  type PermitGrant,
  type PermitRequest,
  type RateRequest,
  type RateStore,
  type Settlement,
} from '../core/store/rates.js';
import type { StateKey } from '../core/store/store.js';
import type { Connection } from './connection.js';
import { LONGEST, OPEN_ACCOUNT } from './rate-algorithms.lua.js';
import { script } from './script.js';

/**
 * Further ARGV: the request in JSON; then the first four again for KEYS[2], if the account's form has
 * changed. With a pause, its key comes last. Gives the time, the spending, the calls granted, their
 * receipt, the room, the pause in milliseconds, the wait, and a booking's receipt or 0.
 */
const TAKE = script(`${OPEN_ACCOUNT}
local request = cjson.decode(ARGV[8])
local costs, least, pause = request.costs, request.spent, 0
if #request.refunds > 0 then
  for _, group in ipairs(request.refunds) do refund(group[1], group[2]) end
  spent, room, wait, save, spending = open(KEYS[1], 1)
end
if request.pause then
  pause = math.max(0, redis.call('PTTL', KEYS[#KEYS]))
  if request.pause > pause then
    pause = request.pause
    redis.call('SET', KEYS[#KEYS], '', 'PX', whole(pause))
  end
end
if ARGV[9] then least = math.max(least, (open(KEYS[2], 9))) end
-- More than would fill a list of permits shuts it for no longer.
local carried = math.max(0, math.ceil(least - spent))
local added, granted = (costly and math.min(carried, room) or carried) + request.extra, 0
while pause == 0 and granted < #costs and spent + added + costs[granted + 1] <= room + 1e-9 do
  granted = granted + 1
  added = added + costs[granted]
end
local receipt = save(added, 0)

local cost = costs[granted + 1]
local delay = math.min(math.ceil(wait(spent + added + (cost or 1) - 1)), ${LONGEST})
local reply = { micros, spending(), granted, receipt, math.floor(room - spent - added + 1e-9), pause, delay, 0 }
if cost and cost > 0 and pause == 0 and delay > 0 and delay <= request.patience then reply[8] = save(cost, delay) end
return reply
`);

/** Further ARGV: the booking's time. Only the latest can be undone. */
const CANCEL = script(`${OPEN_ACCOUNT}
local delay = ARGV[8] - micros
if delay > 0 and math.abs(wait(spent - 1) - delay) <= 2 then save(-1, delay) end
return 0
`);

/** Further ARGV: the known and the unreported spending, in JSON. Gives the time and the spending. */
const SETTLE = script(`${OPEN_ACCOUNT}
local known, unreported = cjson.decode(ARGV[8]), cjson.decode(ARGV[9])
for _, group in ipairs(unreported) do group[1] = micros + group[1] end
settle(known, unreported)
return { micros, spending() }
`);

/** A permit further off than this is not worth booking, and may be one that never comes. */
const LONGEST_BOOKING = 86_400_000;

/** A client with `stringNumbers` gives integers as text, and a fraction always comes as text. */
type Reply = [now: unknown, spending: unknown[], ...rest: unknown[]];
type Figures = [number, number, number, number, number, number];
type Argument = string | number;

const micros = (ms: number): number => Math.min(Math.ceil(ms * 1000), LONGEST);

function limitArguments(limits: RateLimits): Argument[] {
  const { permitLimit, window, burst } = limits;
  return [formOf(limits), permitLimit, micros(window), burst ?? permitLimit];
}

function argumentsOf({ limits, peers }: RateRequest, ...further: Argument[]): Argument[] {
  const kept = [micros(peers.largest('window')), peers.largest('permitLimit')];
  return [...limitArguments(limits), ...kept, limits.cost === undefined ? 0 : 1, ...further];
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
    const { limits, costs, refunds, extra, spent, previous } = request;
    const endless = limits.window === Infinity;
    const patience = endless ? 0 : micros(Math.min(request.patience, LONGEST_BOOKING));
    const pause = request.pause && Math.ceil(micros(request.pause) / 1000);
    const keys = [connection.keys.state(key, formOf(limits))];
    const args = argumentsOf(
      request,
      JSON.stringify({ costs, refunds, extra, pause, patience, spent }),
    );
    if (previous) {
      keys.push(connection.keys.state(key, formOf(previous)));
      args.push(...limitArguments(previous));
    }
    if (pause !== undefined) keys.push(connection.keys.state(key, 'paused'));
    const reply = await connection.run<Reply>(TAKE, keys, args);
    const [granted, receipt, room, paused, delay, booked] = reply.slice(2).map(Number) as Figures;
    const wait = endless && delay > 0 ? Infinity : delay / 1000;
    const cancel = (): Promise<void> => this.cancel(key, request, booked);
    const booking = booked ? { count: costs[granted] ?? 1, receipt: booked, cancel } : undefined;
    return { granted, receipt, room, pause: paused, wait, booking, balance: balanceOf(reply) };
  }

  async settle(key: StateKey, settlement: Settlement): Promise<Balance> {
    const keys = [this.connection.keys.state(key, formOf(settlement.limits))];
    const args = argumentsOf(settlement, encode(settlement.known), encode(settlement.unreported));
    return balanceOf(await this.connection.run<Reply>(SETTLE, keys, args));
  }

  private async cancel(key: StateKey, request: RateRequest, bookedFor: number): Promise<void> {
    const keys = [this.connection.keys.state(key, formOf(request.limits))];
    try {
      await this.connection.run(CANCEL, keys, argumentsOf(request, bookedFor));
    } catch {
      // The permit goes unused, which errs on the side of the limit.
    }
  }
}
