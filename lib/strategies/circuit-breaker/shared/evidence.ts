import type { Batch, Pooled } from '../../../core/store/circuits.js';
import type { CircuitBreakerSettings } from '../circuit-breaker.options.js';

export interface Counts {
  readonly total: number;
  readonly failures: number;
}

/**
 * `corroborated`: other replicas fail too. `unopposed`: no other replica has had calls.
 * `unclear`: calls that other replicas have yet to report could decide it.
 */
export type Corroboration = 'corroborated' | 'unopposed' | 'unclear' | 'none';

/** What this replica has added to the fleet's counts, in the store's own buckets. */
export class Contribution {
  private buckets: { readonly start: number; total: number; failures: number }[] = [];

  /** Notes a batch that the store has taken. Gives this replica's part of `pooled`. */
  add({ total, failures }: Batch, { since, bucket }: Pooled): Counts {
    this.buckets = this.buckets.filter(({ start }) => start >= since);
    let last = this.buckets.at(-1);
    if (last?.start !== bucket)
      this.buckets.push((last = { start: bucket, total: 0, failures: 0 }));
    last.total += total;
    last.failures += failures;
    return {
      total: this.buckets.reduce((sum, it) => sum + it.total, 0),
      failures: this.buckets.reduce((sum, it) => sum + it.failures, 0),
    };
  }
}

export interface Evidence {
  readonly pooled: Pooled;
  /** This replica's part of `pooled`. */
  readonly own: Counts;
  /** The run of failures that this replica's latest batch ended in, across the fleet. */
  readonly streak: number;
  /** Whether this replica's own counts have opened its circuit. */
  readonly tripped: boolean;
}

/**
 * Whether the fleet's circuit should open. One replica can fail by itself, through a bad route or
 * stale credentials, so its failures do not speak for replicas whose calls go well.
 */
export function weigh(evidence: Evidence, settings: CircuitBreakerSettings): Corroboration {
  const { pooled, own, streak, tripped } = evidence;
  const { consecutiveFailures, failureRatio, minimumThroughput } = settings;
  const others = { total: pooled.total - own.total, failures: pooled.failures - own.failures };
  let corroborated: boolean;
  if (consecutiveFailures !== undefined) {
    if (!tripped && streak < consecutiveFailures) return 'none';
    corroborated = pooled.failingElsewhere;
  } else {
    if (!tripped) {
      // A stray failure here says nothing, if it is another replica's that reach the threshold.
      if (own.failures / own.total < failureRatio) return 'none';
      if (pooled.failures / Math.max(pooled.total, minimumThroughput) < failureRatio) return 'none';
      if (pooled.total < minimumThroughput) return 'unclear';
    }
    // Half, since at the start of an outage some replicas are further along than others.
    corroborated = others.failures > 0 && others.failures / others.total >= failureRatio / 2;
  }
  if (corroborated) return 'corroborated';
  return others.total <= 0 ? 'unopposed' : 'unclear';
}
