import {
  type Algorithm,
  ALGORITHMS,
  capacityOf,
  type RateLimits,
} from '../../limits/rate-algorithms.js';
import type { Peers } from '../peers.js';
import type { PermitGrant, PermitRequest, RateStore } from '../rates.js';
import { stateId, type StateKey } from '../store.js';
import type { MemoryLink } from './memory-link.js';
import { SweptMap } from './swept-map.js';

interface Account {
  readonly algorithm: Algorithm;
  readonly limits: RateLimits;
}

type Rate = Partial<Record<'permitLimit' | 'window', unknown>>;

const sameRate = (one: Rate, other: Rate): boolean =>
  Number(one.permitLimit) === Number(other.permitLimit) &&
  Number(one.window) === Number(other.window);

/** Rate limits in memory. It never books a permit ahead, since asking again costs no round trip. */
export class MemoryRates implements RateStore {
  /** A limit has an account for each rate that its replicas have, the latest used first. */
  private readonly limits: SweptMap<Account[]>;
  private readonly pauses: SweptMap<{ until: number }>;

  constructor(private readonly link: MemoryLink) {
    this.pauses = link.shared('pauses', () => new SweptMap<{ until: number }>());
    this.limits = link.shared('rates', () => new SweptMap<Account[]>());
  }

  take(key: StateKey, request: PermitRequest): Promise<PermitGrant> {
    const { limits, peers, costs, refunds, extra, spent, previous } = request;
    const now = this.link.services.clock.now();
    const before = previous && this.open(key, previous, peers, now)[0].algorithm;
    const [{ algorithm }, ...others] = this.open(key, limits, peers, now);
    const least = Math.max(spent, before?.spentAt(now, previous ?? limits) ?? 0);
    const carried = Math.ceil(least - algorithm.spentAt(now, limits));
    if (carried > 0) algorithm.spend(now, carried);

    for (const account of [{ algorithm, limits }, ...others]) {
      for (const [at, count] of refunds) account.algorithm.refund(now, account.limits, at, count);
    }
    algorithm.spend(now, extra);

    const pause = request.pause === undefined ? 0 : this.pause(key, request.pause, now);
    let [granted, total] = [0, extra];
    for (const cost of pause > 0 ? [] : costs) {
      if (algorithm.waitAt(now, limits, cost) > 0) break;
      algorithm.spend(now, cost);
      total += cost;
      granted++;
    }
    for (const other of others) charge(other, total, now);
    const wait = algorithm.waitAt(now, limits, costs[granted] ?? 1);
    const room = Math.floor(capacityOf(limits) - algorithm.spentAt(now, limits) + 1e-9);
    return Promise.resolve({ granted, receipt: now, room, pause, wait });
  }

  /** Gives what is left of the pause, once it lasts at least so long. */
  private pause(key: StateKey, ms: number, now: number): number {
    const pause = this.pauses.obtain(
      stateId(key),
      () => ({ until: now }),
      ({ until }) => until <= now,
    );
    pause.until = Math.max(pause.until, now + ms);
    return pause.until - now;
  }

  private open(
    key: StateKey,
    limits: RateLimits,
    peers: Peers,
    now: number,
  ): [Account, ...Account[]] {
    const accounts = this.limits.obtain(
      limits.algorithm + stateId(key),
      () => [],
      (all) => all.every((it) => it.algorithm.spentAt(now, it.limits) === 0),
    );
    const own = accounts.find((it) => sameRate(it.limits, limits));
    // A new rate starts from a copy of the latest account, so that a reload keeps what was spent.
    const algorithm =
      own?.algorithm ??
      Object.assign(new ALGORITHMS[limits.algorithm](), structuredClone(accounts[0]?.algorithm));
    const others = accounts.filter(
      (it) => it !== own && peers.differing.some((terms) => sameRate(terms, it.limits)),
    );
    accounts.splice(0, Infinity, { algorithm, limits }, ...others);
    return accounts as [Account, ...Account[]];
  }
}

/** Counts permits that were spent at another rate. They can empty a bucket, but put it in no debt. */
function charge({ algorithm, limits }: Account, count: number, now: number): void {
  const spent = algorithm.spentAt(now, limits);
  const isBucket = limits.algorithm === 'token-bucket';
  const room = isBucket ? capacityOf(limits) - spent : Infinity;
  algorithm.spend(now, Math.max(0, Math.min(count, room)));
}
