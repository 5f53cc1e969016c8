import type { QueueStays } from '../../core/call.js';
import { isFailing, type Verdict } from '../../core/failure/verdict.js';
import { LatencyHistogram } from '../../core/time/latency-histogram.js';
import { type Linked, LinkedList } from '../../core/util/linked-list.js';
import { UsualSlowest } from './usual-slowest.js';

const SECONDS_KEPT = 120;

/** What happened in one second. Percentiles are 0 without calls. */
export interface Second {
  readonly second: number;
  calls: number;
  failures: number;
  mistakes: number;
  clientErrors: number;
  /** The client errors that were a 401 or a 403. */
  denied: number;
  /** Calls that their callers gave up. */
  aborted: number;
  retries: number;
  /** Those that a fallback hid too. */
  refusals: number;
  p50: number;
  p95: number;
  p99: number;
}

export interface RunningCall extends Linked<RunningCall> {
  readonly startedAt: number;
  /** Absent if its pipeline has no queue. */
  readonly stays: QueueStays | undefined;
}

export const isDenial = (status: number | undefined): boolean => status === 401 || status === 403;

/** One pipeline's calls: those that are running, and how the others ended, second by second. */
export class PipelineTally {
  /** Oldest first. */
  readonly running = new LinkedList<RunningCall>();
  lastSuccessAt = -Infinity;
  readonly usualSlowest = new UsualSlowest();
  /** The seconds that had traffic. The last may be in progress. */
  private readonly seconds: Second[] = [];
  private readonly latencies = new LatencyHistogram();

  begin(startedAt: number, stays: QueueStays | undefined): RunningCall {
    const call = { previous: undefined, next: undefined, startedAt, stays };
    this.running.push(call);
    return call;
  }

  /** The call has its result, or the first item of its stream. */
  answered(call: RunningCall, now: number, verdict: Verdict | 'aborted'): void {
    this.running.remove(call);
    // The dependency has done its job when it answers 404, too.
    if (verdict !== 'success' && verdict !== 'answer') return;
    this.lastSuccessAt = now;
    this.usualSlowest.add(now, now - call.startedAt - (call.stays?.waited ?? 0));
  }

  count(now: number, duration: number, verdict: Verdict | 'aborted', clientError?: number): void {
    const second = this.at(now);
    this.latencies.add(duration);
    second.calls++;
    if (isFailing(verdict)) second.failures++;
    if (verdict === 'mistake') second.mistakes++;
    if (verdict === 'aborted') second.aborted++;
    if (clientError) second.clientErrors++;
    if (isDenial(clientError)) second.denied++;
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
    const next = {
      second,
      ...counts,
      clientErrors: 0,
      denied: 0,
      aborted: 0,
      p50: 0,
      p95: 0,
      p99: 0,
    };
    if (this.seconds.push(next) > SECONDS_KEPT + 1) this.seconds.shift();
    return next;
  }

  private notePercentiles(): void {
    Object.assign(this.seconds.at(-1) ?? {}, this.latencies.percentiles);
  }
}
