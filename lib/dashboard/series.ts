import { LatencyHistogram } from '../core/time/latency-histogram.js';
import { HISTORY_SECONDS, type Sample } from './protocol.js';

/** One pipeline's statistics by second. Using a later second closes the last, so no timer runs. */
export class Series {
  private readonly samples: Sample[] = [];
  private readonly latencies = new LatencyHistogram();
  private second = -Infinity;
  private failures = 0;
  private retries = 0;
  private refusals = 0;
  private mistakes = 0;

  addCall(second: number, duration: number, failed: boolean): void {
    this.moveTo(second);
    this.latencies.add(duration);
    if (failed) this.failures++;
  }

  addMistake(second: number): void {
    this.moveTo(second);
    this.mistakes++;
  }

  addRetry(second: number): void {
    this.moveTo(second);
    this.retries++;
  }

  addRefusal(second: number): void {
    this.moveTo(second);
    this.refusals++;
  }

  /** The seconds that had traffic, later than `after` and up to `last`, which is complete. */
  between(after: number, last: number): Sample[] {
    this.moveTo(last + 1);
    const from = Math.max(after, last - HISTORY_SECONDS);
    return this.samples.slice(this.samples.findLastIndex(([second]) => second <= from) + 1);
  }

  private moveTo(next: number): void {
    if (next <= this.second) return;
    const { second, latencies, failures, retries, refusals, samples } = this;
    const calls = latencies.count;
    this.second = next;
    if (calls + retries + refusals === 0) return;

    const [p50, p95, p99] = [
      latencies.percentile(50),
      latencies.percentile(95),
      latencies.percentile(99),
    ];
    const sample: Sample = [second, calls, failures, retries, refusals, p50, p95, p99];
    if (this.mistakes > 0) sample.push(this.mistakes);
    samples.push(sample);
    if (samples.length > HISTORY_SECONDS) samples.shift();
    this.failures = this.retries = this.refusals = this.mistakes = 0;
    latencies.clear();
  }
}
