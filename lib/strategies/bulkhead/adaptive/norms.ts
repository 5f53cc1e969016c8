import type { Batch } from './batch.js';

/** The target is this many times the usual latency, and at least so many milliseconds. */
const HEADROOM = 5;
const SHORTEST_TARGET = 100;
/** A mean latency above this share of the timeout has many attempts run into it. */
const SHARE_OF_TIMEOUT = 0.4;
const TOLERATED_LOSS = 0.1;
/** How much of the way an estimate moves towards each batch. */
const WEIGHT = 0.2;

/** What is acceptable of a dependency. Past its first calls, the target loosens only through `accept`. */
export class Norms {
  /** The mean latency without a queue, as far as that is known. */
  usual = 0;
  /** The variance of latencies, over the square of their mean. */
  dispersion = 0.5;
  private learntTarget: number;
  private toleratedLoss = TOLERATED_LOSS;
  private readonly warmUp = { batches: 0, attempts: 0 };

  /** @param given The user's `targetLatency`. */
  constructor(readonly given: number | undefined) {
    this.learntTarget = given ?? 0;
  }

  /** The mean latency to stay under. Until the usual one is known, only a timeout gives a hint. */
  targetFor({ timeout }: Batch): number {
    const isKnown = this.given !== undefined || this.isWarm;
    return isKnown ? this.learntTarget : Math.max(this.learntTarget, timeout / 2);
  }

  /** Both tests allow for chance, so that a small or mixed batch needs a clear excess. */
  isSlow(batch: Batch, latency: number): boolean {
    // A queue holds up every attempt. If most were quick, a few slow ones have raised the mean.
    if (batch.quick * 2 >= batch.size) return false;
    return latency > this.targetFor(batch) * (1 + this.errorOf(batch));
  }

  isLosing({ lostShare, size }: Batch): boolean {
    const { toleratedLoss: share } = this;
    return lostShare > share + 2 * Math.sqrt((share * (1 - share)) / size);
  }

  /** @param hadRoom The limit held no attempt back. */
  learn(batch: Batch, latency: number, hadRoom: boolean): void {
    const { size, running, timedOut, rejected, lostShare } = batch;
    if (running === 0 && timedOut * 2 < size) {
      this.dispersion += WEIGHT * (batch.dispersion - this.dispersion);
    }
    if (this.isLosing(batch) || rejected === size) return;
    const loss = Math.max(TOLERATED_LOSS, 1.25 * lostShare + 0.05);
    // Failures just past what is tolerated would otherwise cause a cut now and then, by chance.
    if (loss < this.toleratedLoss || (hadRoom && loss < 0.35))
      this.toleratedLoss += WEIGHT * (loss - this.toleratedLoss);

    if (this.isWarm) {
      const atMost = latency * (1 + 2 * this.errorOf(batch));
      if (atMost < this.usual) this.usual += WEIGHT * (atMost - this.usual);
      this.learntTarget = Math.min(this.learntTarget, this.fittingTarget(batch));
    } else {
      this.warmUp.batches++;
      this.usual += ((latency - this.usual) * size) / (this.warmUp.attempts += size);
      if (this.given === undefined) this.learntTarget = this.fittingTarget(batch);
    }
  }

  /** Takes a latency and a loss for the dependency's own, since less load does not lower them. */
  accept(latency: number, target: number, lostShare: number): void {
    this.usual = latency;
    this.learntTarget = Math.max(this.learntTarget, target);
    this.toleratedLoss = Math.max(this.toleratedLoss, Math.min(0.9, 1.25 * lostShare + 0.03));
  }

  private get isWarm(): boolean {
    return this.warmUp.batches >= 3 && this.warmUp.attempts >= 100;
  }

  /** The standard error of a batch's mean latency, as a share of it. */
  private errorOf({ size }: Batch): number {
    return Math.sqrt(Math.max(0, this.dispersion) / size);
  }

  /** No limit can bring latency below the usual, so a target that is lower gives way. */
  private fittingTarget({ timeout }: Batch): number {
    const { given, usual } = this;
    const own = Math.min(Math.max(HEADROOM * usual, SHORTEST_TARGET), SHARE_OF_TIMEOUT * timeout);
    return Math.max(given ?? own, 1.5 * usual);
  }
}
