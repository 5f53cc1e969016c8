import type { RateLimits } from '../core/limits/rate-algorithms.js';
import type { PermitGrant, PermitRequest, RateStore } from '../core/store/rates.js';
import type { StateKey } from '../core/store/store.js';
import type { Connection } from './connection.js';
import { CANCEL, LONGEST, TAKE } from './rates.lua.js';

/** A permit further off than this is not worth booking, and may be one that never comes. */
const LONGEST_BOOKING = 86_400_000;

const micros = (ms: number): number => Math.min(Math.ceil(ms * 1000), LONGEST);

function argumentsOf({ algorithm, permitLimit, window, burst }: RateLimits): (string | number)[] {
  return [algorithm, permitLimit, micros(window), burst ?? permitLimit];
}

export class RedisRates implements RateStore {
  constructor(private readonly connection: Connection) {}

  async take(key: StateKey, request: PermitRequest): Promise<PermitGrant> {
    const { connection } = this;
    const { limits, count, spent, previous } = request;
    const endless = limits.window === Infinity;
    const patience = endless ? 0 : micros(Math.min(request.patience, LONGEST_BOOKING));
    const keys = [connection.keys.state(key, limits.algorithm)];
    const args = [...argumentsOf(limits), count, patience, spent];
    if (previous) {
      keys.push(connection.keys.state(key, previous.algorithm));
      args.push(...argumentsOf(previous));
    }
    // A client with `stringNumbers` gives integers as text.
    const reply = await connection.run<unknown[]>(TAKE, keys, args);
    const [granted = 0, delay = 0, bookedFor = 0] = reply.map(Number);
    const wait = endless && delay > 0 ? Infinity : delay / 1000;
    if (bookedFor === 0) return { granted, wait };
    return { granted, wait, booking: { cancel: () => this.cancel(key, limits, bookedFor) } };
  }

  private async cancel(key: StateKey, limits: RateLimits, bookedFor: number): Promise<void> {
    const keys = [this.connection.keys.state(key, limits.algorithm)];
    try {
      await this.connection.run(CANCEL, keys, [...argumentsOf(limits), bookedFor]);
    } catch {
      // The permit goes unused, which errs on the side of the limit.
    }
  }
}
