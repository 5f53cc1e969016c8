import { RollingWindow } from '../../core/limits/rolling-window.js';
import type { Clock } from '../../core/time/clock.js';
import { roughTime } from '../../core/time/rough-time.js';
import type { CircuitBreakerSettings } from './circuit-breaker.options.js';

/** Counts the calls through a closed circuit, and says when they are bad enough to open it. */
export interface Health {
  readonly total: number;
  readonly failures: number;
  succeeded(): void;
  /** Returns true if the circuit should open. */
  failed(): boolean;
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
    return this.window.expire(this.clock.now()).marked;
  }

  succeeded(): void {
    this.window.add(roughTime(this.clock), false);
  }

  failed(): boolean {
    const now = this.clock.now();
    this.window.add(now, true);
    const { total, marked } = this.window.expire(now);
    return total >= this.settings.minimumThroughput && marked / total >= this.settings.failureRatio;
  }

  reset(): void {
    this.window.clear();
  }
}

class ConsecutiveHealth implements Health {
  constructor(
    private readonly limit: number,
    public failures: number,
  ) {}

  get total(): number {
    return this.failures;
  }

  succeeded(): void {
    this.failures = 0;
  }

  failed(): boolean {
    return ++this.failures >= this.limit;
  }

  reset(): void {
    this.failures = 0;
  }
}
