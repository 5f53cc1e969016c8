import { clearTimeout, setTimeout } from 'node:timers';
import type { Severity } from '../../core/events/events.js';
import { type Clock, LONGEST_TIMER } from '../../core/time/clock.js';
import { detached } from '../../core/util/detached.js';

/** Enough to follow one call through its default retries. */
const LINES_BEFORE_COUNTING = 3;

interface Window {
  readonly endsAt: number;
  linesLeft: number;
  /** The suppressed lines. Only text is kept, as an event would keep its request alive. */
  held?: { severity: Severity; example: string; count: number; timer: NodeJS.Timeout };
}

/** Lets the first few lines of a kind through, and turns the rest into one line for each window. */
export class LogThrottle {
  private readonly windows = new Map<string, Window>();

  constructor(
    private readonly clock: Clock,
    private readonly length: number,
    private readonly write: (severity: Severity, line: string) => void,
  ) {}

  /**
   * @param kind Groups similar lines. It must hold no per-call data, or memory would be unbounded.
   * @param line Not called for a line that is only counted.
   */
  add(kind: string, severity: Severity, line: () => string): void {
    if (this.length === 0) return this.write(severity, line());
    const now = this.clock.now();
    const window = this.windowAt(now, kind);
    if (window.held) {
      window.held.count++;
    } else if (window.linesLeft > 0) {
      window.linesLeft--;
      this.write(severity, line());
    } else {
      // A real timer whatever the clock: a test's clock would count it, or skip ahead to it.
      const end = (): void => this.renew(kind, this.clock.now());
      const left = Math.min(window.endsAt - now, LONGEST_TIMER);
      const example = line();
      window.held = { severity, example, count: 1, timer: detached(() => setTimeout(end, left)) };
      window.held.timer.unref();
    }
  }

  /** Writes every count that is still held. */
  flush(): void {
    for (const window of this.windows.values()) this.release(window);
    this.windows.clear();
  }

  private windowAt(now: number, kind: string): Window {
    const last = this.windows.get(kind);
    if (last?.held && now >= last.endsAt) this.renew(kind, last.endsAt);
    let window = this.windows.get(kind);
    if (!window || now >= window.endsAt) {
      window = { endsAt: now + this.length, linesLeft: LINES_BEFORE_COUNTING };
      this.windows.set(kind, window);
    }
    return window;
  }

  /** Starts the next window with no free lines, since the flood of events is likely to go on. */
  private renew(kind: string, startsAt: number): void {
    const ended = this.windows.get(kind);
    this.windows.set(kind, { endsAt: startsAt + this.length, linesLeft: 0 });
    if (ended) this.release(ended);
  }

  private release({ held }: Window): void {
    if (!held) return;
    clearTimeout(held.timer);
    const others = held.count > 1 ? `; ${held.count} like this` : '';
    this.write(held.severity, `${held.example} (held back${others})`);
  }
}
