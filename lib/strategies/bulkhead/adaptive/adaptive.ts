import type { Context } from '../../../core/context.js';
import { failure, type Outcome, success } from '../../../core/outcome.js';
import type { Clock } from '../../../core/time/clock.js';
import type { Slots } from '../slots.js';
import { Batch } from './batch.js';
import { endingOf } from './ending.js';
import { type Bounds, Limit } from './limit.js';

const SHORTEST_BATCH = 100;
/** Quotas are mostly by the second, and a shorter batch would get all of its rejections or none. */
const SHORTEST_BATCH_WITH_REJECTIONS = 1000;
/** After this long without a call, what lowered the limit is old news. */
const IDLE = 30_000;
const LONGEST_REST = 1000;

/** Moves a bulkhead's limit by how its attempts fare. It outlives a reload. */
export class Adaptive {
  private readonly limit: Limit;
  private batch: Batch | undefined = undefined;
  private peak = 0;
  private answers = 0;
  private sawRejections = false;
  private lastSeenAt = Infinity;
  private isRetired = false;

  constructor(
    bounds: Bounds,
    private readonly slots: Slots,
    private readonly clock: Clock,
  ) {
    this.limit = new Limit(bounds);
    this.apply();
  }

  get isLowered(): boolean {
    return this.limit.isLowered && this.clock.now() - this.lastSeenAt < IDLE;
  }

  reconfigure(bounds: Bounds): this {
    this.limit.reconfigure(bounds);
    this.apply();
    return this;
  }

  /** The attempts that are still running no longer move the limit. */
  retire(): void {
    this.isRetired = true;
  }

  /** To be called for each call that asks for a slot, so that a limit moves even while none ends. */
  review(): void {
    const now = this.clock.now();
    if (this.slots.taken === 0 && now - this.lastSeenAt >= IDLE && this.limit.isLowered) {
      this.limit.lift();
      this.startAfresh();
    }
    this.reviewAt(now);
  }

  /** Runs an attempt that has its slot. Calls `release` when the slot may be used again. */
  follow(run: () => Promise<unknown>, context: Context, release: () => void): Promise<unknown> {
    const { clock } = this;
    const startedAt = clock.now();
    const batch = this.join(startedAt, context);
    const ended = (outcome: Outcome): void => {
      const now = clock.now();
      const ending = endingOf(outcome, context);
      if (ending === 'answered') this.answers++;
      batch?.end(startedAt, now, ending, this.limit.norms.targetFor(batch));
      this.reviewAt(now);
      // Quick rejections would pass through a few slots as fast as they came, however low the limit.
      const usual = ending === 'rejected' ? Math.min(this.limit.norms.usual, LONGEST_REST) : 0;
      const rest = this.limit.isLowered ? usual - (now - startedAt) : 0;
      if (rest >= 1) clock.schedule(release, rest);
      else release();
    };
    const work = run();
    work.then(
      (result) => ended(success(result)),
      (error: unknown) => ended(failure(error)),
    );
    return work;
  }

  /** Gives nothing while the last batch waits for its verdict. */
  private join(now: number, context: Context): Batch | undefined {
    const { taken } = this.slots;
    this.peak = Math.max(this.peak, taken);
    const batch = (this.batch ??= new Batch(now));
    if (batch.closedAt !== undefined) return undefined;
    batch.add(now, taken, context.timeLeft());
    return batch;
  }

  private reviewAt(now: number): void {
    const { batch, peak } = this;
    this.lastSeenAt = now;
    if (!batch) return;
    if (batch.closedAt === undefined) {
      if (!this.isFull(batch, now)) return;
      batch.closedAt = now;
      this.answers = 0;
    }
    const waited = now - batch.closedAt;
    if (batch.running > 0 && !this.isOverdue(batch, waited, now)) return;
    if (batch.size > 0)
      this.limit.judge(batch, { now, peak, throughput: waited > 0 ? this.answers / waited : 0 });
    this.sawRejections = batch.rejected > 0;
    this.startAfresh();
  }

  /** Mixed latencies need more attempts for a mean, and a limit that is falling cannot wait for many. */
  private isFull(batch: Batch, now: number): boolean {
    const { norms, cuts } = this.limit;
    const age = now - batch.openedAt;
    const hasRejections = this.sawRejections || batch.rejected > 0;
    if (age < (hasRejections ? SHORTEST_BATCH_WITH_REJECTIONS : SHORTEST_BATCH)) return false;
    if (batch.size >= Math.min(200, Math.max(15, 30 * norms.dispersion))) return true;
    // Calls that come in bursts get few slots each time, and would take many bursts to fill a batch.
    if (batch.quick === batch.size && batch.size >= this.slots.limit) return true;
    return cuts > 0 && batch.size >= 5 && age > batch.latencyAt(now);
  }

  /**
   * Whether to judge a batch without its last attempts: because they are stragglers, or it is
   * plainly late. Each cut waits longer, or a dependency that is merely slow would never be measured.
   */
  private isOverdue(batch: Batch, waited: number, now: number): boolean {
    const { norms, cuts } = this.limit;
    const latency = batch.latencyAt(now);
    const isLate = latency > 1.5 * norms.targetFor(batch) * 4 ** cuts && waited > latency / 2;
    if (batch.quick * 2 < batch.size) return isLate || waited > 20 * latency;
    // A call that hangs raises the mean as time passes, so the mean alone may never end the wait.
    return waited > 20 * Math.min(latency, norms.targetFor(batch));
  }

  private startAfresh(): void {
    this.batch = undefined;
    this.peak = this.slots.taken;
    this.apply();
  }

  private apply(): void {
    if (!this.isRetired) this.slots.resize(Math.round(this.limit.value));
  }
}
