import type { Clock } from '../../core/time/clock.js';

export interface LimitRange {
  readonly permitLimit: number;
  readonly minLimit: number;
  readonly targetLatency?: number | undefined;
}

const ANSWERS_PER_WINDOW = 20;
const TIMEOUTS_PER_WINDOW = 10;
/** A mean latency up to this multiple of the baseline is no sign of a queue. */
const TOLERANCE = 1.5;
/** A backlog is about to cause timeouts when it takes this share of the timeout to work off. */
const LONGEST_BACKLOG = 0.7;
/** A limit that no answer or timeout has confirmed for so long is lifted. */
const EXPIRY = 30_000;

/** The attempts that have ended since the limit last moved. */
class Window {
  /** Milliseconds during which any attempt was awaited. */
  busyTime = 0;
  /** All answers, for the throughput. The other figures leave out attempts from before the last cut. */
  allAnswers = 0;
  answers = 0;
  totalLatency = 0;
  timeouts = 0;

  /** @param peak The most attempts that were awaited at once. */
  constructor(public peak: number) {}

  get latency(): number {
    return this.answers > 0 ? this.totalLatency / this.answers : Infinity;
  }
}

/** How many attempts may be awaited at once. `BulkheadOptions.adaptive` states the rule. */
export class AdaptiveLimit {
  value: number;
  private window = new Window(0);
  private awaited = 0;
  private changedAt = 0;
  private confirmedAt = 0;
  /** The lowest mean latency of a window since the last cut. */
  private baseline: number | undefined = undefined;
  private lastTimeout: number | undefined = undefined;
  private mostTimeLeft = 0;
  // Attempts are numbered as they start.
  private started = 0;
  private lastBeforeCut = 0;
  private lastAnswered = 0;
  private lastQuick = 0;

  constructor(
    private range: LimitRange,
    private readonly clock: Clock,
  ) {
    this.value = range.permitLimit;
  }

  get isLowered(): boolean {
    return this.value < this.range.permitLimit && this.clock.now() - this.confirmedAt < EXPIRY;
  }

  /** A limit that an overload has lowered stays low. */
  reconfigure(range = this.range): void {
    const value = this.isLowered ? this.value : Infinity;
    this.range = range;
    this.set(value);
  }

  /** Gives the attempt's number. */
  start(timeLeft: number): number {
    this.count(+1);
    if (timeLeft < Infinity) this.mostTimeLeft = Math.max(this.mostTimeLeft, timeLeft);
    return ++this.started;
  }

  /** For every attempt, when it is no longer awaited. */
  end(): void {
    this.count(-1);
  }

  answered(attempt: number, latency: number): void {
    const { window } = this;
    window.allAnswers++;
    this.lastAnswered = Math.max(this.lastAnswered, attempt);
    if (latency <= this.acceptable) this.lastQuick = Math.max(this.lastQuick, attempt);
    if (attempt <= this.lastBeforeCut) return;
    window.answers++;
    window.totalLatency += latency;
    this.confirmedAt = this.clock.now();
    const isFull = window.answers >= Math.min(ANSWERS_PER_WINDOW, this.value);
    if (isFull && window.busyTime >= window.latency) this.move();
  }

  timedOut(attempt: number, timeout: number): void {
    this.lastTimeout = timeout;
    // A queue holds up every attempt. If a later one was answered quickly, this one met something else.
    if (attempt <= this.lastBeforeCut || attempt < this.lastQuick) return;
    this.confirmedAt = this.clock.now();
    if (++this.window.timeouts >= Math.min(TIMEOUTS_PER_WINDOW, this.value / 2)) this.move();
  }

  /** One that has passed is the better guide, since it may be an HTTP client's own. */
  private get timeout(): number {
    return this.lastTimeout ?? (this.mostTimeLeft || Infinity);
  }

  private get target(): number {
    return this.range.targetLatency ?? this.timeout / 2;
  }

  /** What the dependency takes with little load cannot be blamed on load. */
  private get acceptable(): number {
    return Math.max(this.target, TOLERANCE * (this.baseline ?? 0));
  }

  private move(): void {
    const { latency, timeouts, answers, allAnswers, busyTime, peak } = this.window;
    const throughput = allAnswers / busyTime;
    this.window = new Window(this.awaited);
    if (answers > timeouts) this.baseline = Math.min(this.baseline ?? Infinity, latency);

    // An attempt that a later one has overtaken is in no queue.
    const backlog = Math.min(this.awaited, this.started - this.lastAnswered);
    const isPilingUp =
      latency > 2 * (this.baseline ?? Infinity) &&
      backlog > LONGEST_BACKLOG * throughput * this.timeout;
    const isTooSlow = latency > this.acceptable && (timeouts > 0 || this.range.targetLatency);
    if (isPilingUp || isTooSlow) {
      // By Little's law, so many attempts at once are answered well within the target.
      const fitting = (throughput * this.target) / TOLERANCE || 0;
      this.set(Math.min(this.value * 0.9, Math.max(fitting, Math.min(this.value, peak) / 10)));
      this.lastBeforeCut = this.started;
      this.baseline = undefined;
    } else if (peak >= this.value / 3) {
      const room = Math.sqrt(this.acceptable / latency) || 1;
      this.set(this.value * Math.min(2, Math.max(1, room)) + 0.5);
    }
  }

  private count(change: number): void {
    const { window } = this;
    const now = this.clock.now();
    if (this.awaited > 0) window.busyTime += now - this.changedAt;
    this.changedAt = now;
    window.peak = Math.max(window.peak, (this.awaited += change));
  }

  private set(value: number): void {
    this.value = Math.min(this.range.permitLimit, Math.max(this.range.minLimit, value));
  }
}
