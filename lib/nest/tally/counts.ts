import type { CallFigures } from '../../core/events/events.js';
import { LatencyHistogram } from '../../core/time/latency-histogram.js';

/** Adds up how calls ended. */
export class CallCounts {
  failures = 0;
  private readonly latencies = new LatencyHistogram();

  get calls(): number {
    return this.latencies.count;
  }

  get figures(): CallFigures | undefined {
    const { calls, failures, latencies } = this;
    const successRatio = (calls - failures) / calls;
    return calls === 0 ? undefined : { calls, successRatio, ...latencies.percentiles };
  }

  add(duration: number, failed: boolean): void {
    this.latencies.add(duration);
    if (failed) this.failures++;
  }

  addAll(other: CallCounts): void {
    this.latencies.addAll(other.latencies);
    this.failures += other.failures;
  }
}

const PERIOD = 30_000;

/** Remembers the calls of the current 30 s and of the 30 s before. */
export class RecentCalls {
  private period = -Infinity;
  private current = new CallCounts();
  private previous: CallCounts | undefined;

  add(now: number, duration: number, failed: boolean): void {
    this.moveTo(now);
    this.current.add(duration, failed);
  }

  figuresAt(now: number): CallFigures | undefined {
    this.moveTo(now);
    const both = new CallCounts();
    both.addAll(this.current);
    if (this.previous) both.addAll(this.previous);
    return both.figures;
  }

  private moveTo(now: number): void {
    const period = Math.floor(now / PERIOD);
    if (period <= this.period) return;
    this.previous = period === this.period + 1 ? this.current : undefined;
    this.current = new CallCounts();
    this.period = period;
  }
}
