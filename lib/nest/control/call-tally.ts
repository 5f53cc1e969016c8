import type { CallFigures } from '../../core/events/events.js';
import { LatencyHistogram } from '../../core/time/latency-histogram.js';

/** Adds up how calls ended. */
export class CallTally {
  failures = 0;
  private readonly latencies = new LatencyHistogram();

  get calls(): number {
    return this.latencies.count;
  }

  get figures(): CallFigures | undefined {
    const { calls, failures, latencies } = this;
    if (calls === 0) return undefined;
    return {
      calls,
      successRatio: (calls - failures) / calls,
      p50: latencies.percentile(50),
      p95: latencies.percentile(95),
      p99: latencies.percentile(99),
    };
  }

  add(duration: number, failed: boolean): void {
    this.latencies.add(duration);
    if (failed) this.failures++;
  }

  addAll(other: CallTally): void {
    this.latencies.addAll(other.latencies);
    this.failures += other.failures;
  }
}

const PERIOD = 30_000;

/** Remembers the calls of the current 30 s and of the 30 s before. */
export class RecentCalls {
  private period = -Infinity;
  private current = new CallTally();
  private previous: CallTally | undefined;

  add(now: number, duration: number, failed: boolean): void {
    this.moveTo(now);
    this.current.add(duration, failed);
  }

  figuresAt(now: number): CallFigures | undefined {
    this.moveTo(now);
    const both = new CallTally();
    both.addAll(this.current);
    if (this.previous) both.addAll(this.previous);
    return both.figures;
  }

  private moveTo(now: number): void {
    const period = Math.floor(now / PERIOD);
    if (period <= this.period) return;
    this.previous = period === this.period + 1 ? this.current : undefined;
    this.current = new CallTally();
    this.period = period;
  }
}
