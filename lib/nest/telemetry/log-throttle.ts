import { type Clock, LONGEST_TIMER } from '../../core/time/clock.js';
import { clearTimeout, setTimeout } from '../../core/time/real-timers.js';
import { detached } from '../../core/util/detached.js';

/** Enough to follow one call through its default retries. */
export const LINES_BEFORE_COUNTING = 3;
/** Further lines for each window, for those that matter even in a flood. */
const URGENT_LINES = 100;

interface Window<Tally> {
  readonly endsAt: number;
  linesLeft: number;
  urgentLeft: number;
  held?: { tally: Tally; timer: NodeJS.Timeout } | undefined;
}

/**
 * Lets the first few lines of a kind through, and holds a tally of the rest for each window.
 * A kind groups similar lines. It must hold no per-call data, or memory would be unbounded.
 */
export class LogThrottle<Tally> {
  private readonly windows = new Map<string, Window<Tally>>();

  constructor(
    private readonly clock: Clock,
    private readonly length: number,
    private readonly write: (tally: Tally) => void,
  ) {}

  /** Whether a line may be written now. If not, count it in a tally. */
  admits(kind: string, { urgent = false } = {}): boolean {
    if (this.length === 0) return true;
    const window = this.windowAt(this.clock.now(), kind);
    return (urgent ? window.urgentLeft-- : window.linesLeft--) > 0;
  }

  /** The tally that is held for this kind, if any. */
  held(kind: string): Tally | undefined {
    return this.windows.get(kind)?.held?.tally;
  }

  /** Holds a first tally until the window ends. */
  hold(kind: string, tally: Tally): Tally {
    const now = this.clock.now();
    const window = this.windowAt(now, kind);
    // A real timer whatever the clock: a test's clock would count it, or skip ahead to it.
    const end = (): void => this.renew(kind, this.clock.now());
    const left = Math.min(window.endsAt - now, LONGEST_TIMER);
    window.held = { tally, timer: detached(() => setTimeout(end, left).unref()) };
    return tally;
  }

  /** Writes the tallies of the kinds that start with `prefix` now. Their windows go on. */
  release(prefix = ''): void {
    for (const [kind, window] of this.windows) if (kind.startsWith(prefix)) this.empty(window);
  }

  private windowAt(now: number, kind: string): Window<Tally> {
    const last = this.windows.get(kind);
    if (last?.held && now >= last.endsAt) this.renew(kind, last.endsAt);
    const window = this.windows.get(kind);
    return window && now < window.endsAt ? window : this.open(kind, now, LINES_BEFORE_COUNTING);
  }

  /** Starts the next window with no free lines, since the flood of events is likely to go on. */
  private renew(kind: string, startsAt: number): void {
    const ended = this.windows.get(kind);
    this.open(kind, startsAt, 0);
    if (ended) this.empty(ended);
  }

  private open(kind: string, startsAt: number, linesLeft: number): Window<Tally> {
    const window = { endsAt: startsAt + this.length, linesLeft, urgentLeft: URGENT_LINES };
    this.windows.set(kind, window);
    return window;
  }

  private empty(window: Window<Tally>): void {
    const { held } = window;
    if (!held) return;
    window.held = undefined;
    clearTimeout(held.timer);
    // Or a logger that tags lines with the current request would blame this one for all of them.
    detached(() => this.write(held.tally));
  }
}
