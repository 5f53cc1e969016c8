import type { CallFigures } from '../../core/events/events.js';
import { isFailing, type Verdict } from '../../core/failure/verdict.js';
import { LatencyHistogram } from '../../core/time/latency-histogram.js';

export type Ending = Verdict | 'aborted';

/** A caller who gave up got no answer either, and latency may be why. */
export const isUnserved = (ending: Ending): boolean => ending === 'aborted' || isFailing(ending);

/** Adds up how calls ended. */
export class CallCounts {
  failures = 0;
  private gaveUp = 0;
  private readonly latencies = new LatencyHistogram();

  get calls(): number {
    return this.latencies.count;
  }

  get figures(): CallFigures | undefined {
    const { calls, failures, gaveUp, latencies } = this;
    if (calls === 0) return undefined;
    const successRatio = (calls - failures) / calls;
    return { calls, successRatio, ...(gaveUp > 0 && { gaveUp }), ...latencies.percentiles };
  }

  add(duration: number, ending: Ending): void {
    this.latencies.add(duration);
    if (isUnserved(ending)) this.failures++;
    if (ending === 'aborted') this.gaveUp++;
  }

  addAll(other: CallCounts): void {
    this.latencies.addAll(other.latencies);
    this.failures += other.failures;
    this.gaveUp += other.gaveUp;
  }
}

const PERIOD = 30_000;

/** Remembers the calls of the current 30 s and of the 30 s before. */
export class RecentCalls {
  private period = -Infinity;
  private current = new CallCounts();
  private previous: CallCounts | undefined;

  add(now: number, duration: number, ending: Ending): void {
    this.moveTo(now);
    this.current.add(duration, ending);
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
