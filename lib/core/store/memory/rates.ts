import { type Algorithm, ALGORITHMS, type RateLimits } from '../../limits/rate-algorithms.js';
import type { PermitGrant, PermitRequest, RateStore } from '../rates.js';
import { stateId, type StateKey } from '../store.js';
import type { MemoryLink } from './memory-link.js';
import { SweptMap } from './swept-map.js';

interface Account {
  readonly algorithm: Algorithm;
  limits: RateLimits;
}

/** Rate limits in memory. It never books a permit ahead, since asking again costs no round trip. */
export class MemoryRates implements RateStore {
  private readonly accounts: SweptMap<Account>;

  constructor(private readonly link: MemoryLink) {
    this.accounts = link.shared('rates', () => new SweptMap<Account>());
  }

  take(key: StateKey, { limits, count, spent, previous }: PermitRequest): Promise<PermitGrant> {
    const now = this.link.services.clock.now();
    const before = previous ? this.open(key, previous, now).spentAt(now, previous) : 0;
    const algorithm = this.open(key, limits, now);
    const carried = Math.max(spent, before) - algorithm.spentAt(now, limits);
    for (let index = 0; index < carried; index++) algorithm.spend(now);

    let granted = 0;
    for (; granted < count && algorithm.waitAt(now, limits) <= 0; granted++) algorithm.spend(now);
    return Promise.resolve({ granted, wait: algorithm.waitAt(now, limits) });
  }

  private open(key: StateKey, limits: RateLimits, now: number): Algorithm {
    const account = this.accounts.obtain(
      limits.algorithm + stateId(key),
      () => ({ algorithm: new ALGORITHMS[limits.algorithm](), limits }),
      (other) => other.algorithm.spentAt(now, other.limits) === 0,
    );
    account.limits = limits;
    return account.algorithm;
  }
}
