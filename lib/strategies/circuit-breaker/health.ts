import { RollingWindow } from '../../core/limits/rolling-window.js';
import type { Clock } from '../../core/time/clock.js';
import { roughTime } from '../../core/time/rough-time.js';
import type { CircuitBreakerSettings } from './circuit-breaker.options.js';

/** Counts the calls through a closed circuit, and says when they are bad enough to open it. */
export interface Health {
  readonly total: number;
  readonly failures: number;
  /** @param goesOn It is the first item of a stream, which may yet fail. */
  succeeded(goesOn: boolean): void;
  /** Such a stream has ended without a failure. */
  completed(): void;
  /**
   * Returns true if the circuit should open.
   * @param midway It is a stream that has been counted as a success.
   */
  failed(midway: boolean): boolean;
  reset(): void;
}

/** Keeps the counts of `previous` when it counted the same way. */
export function healthFor(
  settings: CircuitBreakerSettings,
  clock: Clock,
  previous?: Health,
): Health {
  if (settings.consecutiveFailures !== undefined) {
    const streak = previous instanceof ConsecutiveHealth ? previous.failures : 0;
    return new ConsecutiveHealth(settings.consecutiveFailures, streak);
  }
  if (settings.samplingCalls !== undefined) {
    const history = previous instanceof CountedHealth ? previous.history : [];
    return new CountedHealth(settings, settings.samplingCalls, history);
  }
  const window = previous instanceof SampledHealth ? previous.window : new RollingWindow(0);
  window.length = settings.samplingDuration;
  return new SampledHealth(settings, clock, window);
}

class SampledHealth implements Health {
  constructor(
    private readonly settings: CircuitBreakerSettings,
    private readonly clock: Clock,
    readonly window: RollingWindow,
  ) {}

  get total(): number {
    return this.window.expire(this.clock.now()).total;
  }

  get failures(): number {
    // A stream's success may have left the window before its failure does.
    const { marked, total } = this.window.expire(this.clock.now());
    return Math.min(marked, total);
  }

  succeeded(): void {
    this.window.add(roughTime(this.clock), false);
  }

  completed(): void {}

  failed(midway: boolean): boolean {
    const now = this.clock.now();
    this.window.add(now, true, midway ? 0 : 1);
    const { total, marked } = this.window.expire(now);
    return total >= this.settings.minimumThroughput && marked / total >= this.settings.failureRatio;
  }

  reset(): void {
    this.window.clear();
  }
}

/** Keeps the last so many outcomes in a ring, with `true` for a failure. */
class CountedHealth implements Health {
  failures = 0;
  private ring: boolean[] = [];
  /** Where the next outcome goes. */
  private next = 0;

  constructor(
    private readonly settings: CircuitBreakerSettings,
    private readonly size: number,
    history: readonly boolean[],
  ) {
    for (const failed of history) this.add(failed);
  }

  get total(): number {
    return this.ring.length;
  }

  /** Oldest first. */
  get history(): boolean[] {
    return [...this.ring.slice(this.next), ...this.ring.slice(0, this.next)];
  }

  succeeded(): void {
    this.add(false);
  }

  completed(): void {}

  failed(midway: boolean): boolean {
    if (!midway || !this.revokeSuccess()) this.add(true);
    const { minimumThroughput, failureRatio } = this.settings;
    const { total, failures } = this;
    return total >= Math.min(this.size, minimumThroughput) && failures / total >= failureRatio;
  }

  reset(): void {
    this.ring = [];
    this.failures = this.next = 0;
  }

  private add(failed: boolean): void {
    this.failures += Number(failed) - Number(this.ring[this.next] ?? false);
    this.ring[this.next] = failed;
    this.next = (this.next + 1) % this.size;
  }

  /** Turns the newest success into a failure, if there is one. */
  private revokeSuccess(): boolean {
    const { ring, next } = this;
    const newer = next > 0 ? ring.lastIndexOf(false, next - 1) : -1;
    const index = newer >= 0 ? newer : ring.lastIndexOf(false);
    if (index < 0) return false;
    ring[index] = true;
    this.failures++;
    return true;
  }
}

class ConsecutiveHealth implements Health {
  /** Streams in a row that have failed midway. The first item of the next does not end this run. */
  private dropped = 0;

  constructor(
    private readonly limit: number,
    private streak: number,
  ) {}

  get total(): number {
    return this.failures;
  }

  get failures(): number {
    return Math.max(this.streak, this.dropped);
  }

  succeeded(goesOn: boolean): void {
    this.streak = 0;
    if (!goesOn) this.completed();
  }

  completed(): void {
    this.dropped = 0;
  }

  failed(midway: boolean): boolean {
    this.streak++;
    if (midway) this.dropped++;
    return this.failures >= this.limit;
  }

  reset(): void {
    this.streak = this.dropped = 0;
  }
}
