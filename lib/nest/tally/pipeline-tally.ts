import { isFailing, type Verdict } from '../../core/failure/verdict.js';
import { LatencyHistogram } from '../../core/time/latency-histogram.js';
import { type Linked, LinkedList } from '../../core/util/linked-list.js';

const SECONDS_KEPT = 120;
/** How long a slow success goes on showing that such a wait is normal. */
const SLOWEST_KEPT = 3_600_000;

/** What happened in one second. Percentiles are 0 without calls. */
export interface Second {
  readonly second: number;
  calls: number;
  failures: number;
  mistakes: number;
  retries: number;
  /** Those that a fallback hid too. */
  refusals: number;
  p50: number;
  p95: number;
  p99: number;
}

export interface RunningCall extends Linked<RunningCall> {
  readonly startedAt: number;
}

/** One pipeline's calls: those that are running, and how the others ended, second by second. */
export class PipelineTally {
  /** Oldest first. */
  readonly running = new LinkedList<RunningCall>();
  lastSuccessAt = -Infinity;
  private slowest = { duration: 0, at: -Infinity };
  /** The seconds that had traffic. The last may be in progress. */
  private readonly seconds: Second[] = [];
  private readonly latencies = new LatencyHistogram();

  begin(startedAt: number): RunningCall {
    const call = { previous: undefined, next: undefined, startedAt };
    this.running.push(call);
    return call;
  }

  end(call: RunningCall, now: number, verdict: Verdict | 'aborted'): void {
    const duration = now - call.startedAt;
    const second = this.at(now);
    this.running.remove(call);
    this.latencies.add(duration);
    second.calls++;
    if (isFailing(verdict)) second.failures++;
    if (verdict === 'mistake') second.mistakes++;
    // The dependency has done its job when it answers 404, too.
    if (verdict !== 'success' && verdict !== 'answer') return;
    this.lastSuccessAt = now;
    if (duration >= this.slowestSuccessAt(now)) this.slowest = { duration, at: now };
  }

  /** The duration of a recent call that took longer than the others and still succeeded. */
  slowestSuccessAt(now: number): number {
    return now - this.slowest.at < SLOWEST_KEPT ? this.slowest.duration : 0;
  }

  /** The seconds that had traffic, later than `after` and up to `last`. */
  secondsBetween(after: number, last: number): readonly Readonly<Second>[] {
    this.notePercentiles();
    const from = Math.max(after, last - SECONDS_KEPT);
    return this.seconds.filter(({ second }) => second > from && second <= last);
  }

  /** Using a later second ends the last, so no timer runs. */
  at(now: number): Second {
    const second = Math.floor(now / 1000);
    const last = this.seconds.at(-1);
    if (last && last.second >= second) return last;
    this.notePercentiles();
    this.latencies.clear();
    const counts = { calls: 0, failures: 0, mistakes: 0, retries: 0, refusals: 0 };
    const next = { second, ...counts, p50: 0, p95: 0, p99: 0 };
    if (this.seconds.push(next) > SECONDS_KEPT + 1) this.seconds.shift();
    return next;
  }

  private notePercentiles(): void {
    Object.assign(this.seconds.at(-1) ?? {}, this.latencies.percentiles);
  }
}
