import type { Batch } from './batch.js';
import { Norms } from './norms.js';

export interface Bounds {
  readonly permitLimit: number;
  readonly minLimit: number;
  readonly targetLatency?: number | undefined;
}

/** What has happened around a batch. */
export interface Traffic {
  readonly now: number;
  /** The most attempts that have run at once since the batch before. */
  readonly peak: number;
  /** Answers a millisecond, since the batch closed. */
  readonly throughput: number;
}

/** So many batches with room to spare make a calm. */
const CALM = 5;
/** Past this share of losses, a batch says nothing of how the dependency responds to load. */
const BLIND = 0.75;
/** A target that has been loosened leaves this much room above the latency. */
const ROOM = 1.25;

/** The number of slots, and how each batch moves it. The README beside this file gives the reasons. */
export class Limit {
  value: number;
  norms: Norms;
  /** How many batches in a row have cut it. */
  cuts = 0;
  private calmBatches = CALM;
  /** The present cuts began in a calm, with this target. */
  private fromCalm = true;
  private calmTarget = Infinity;
  /** An earlier batch outside the norms, to compare with one of another concurrency. */
  private reference: Batch | undefined = undefined;
  private batchesAtFloor = 0;
  /** It rises slowly until so many batches have had no rejection. */
  private wary = 0;
  /** It has left the floor, and doubles for as long as latency does not follow. */
  private isClimbing = false;

  constructor(private bounds: Bounds) {
    this.value = bounds.permitLimit;
    this.norms = new Norms(bounds.targetLatency);
  }

  get isLowered(): boolean {
    return this.value < this.bounds.permitLimit;
  }

  /** A limit that an overload has lowered stays low. */
  reconfigure(bounds: Bounds): void {
    const value = this.isLowered ? this.value : Infinity;
    this.bounds = bounds;
    if (bounds.targetLatency !== this.norms.given) this.norms = new Norms(bounds.targetLatency);
    this.set(value);
  }

  /** Back to the ceiling, and to calm. */
  lift(): void {
    this.endCuts();
    this.calmBatches = CALM;
    this.set(Infinity);
  }

  judge(batch: Batch, traffic: Traffic): void {
    const { norms } = this;
    const latency = batch.latencyAt(traffic.now);
    norms.learn(batch, latency, traffic.peak < this.value);
    if (this.leavesFloor(batch, latency)) return;
    if (!norms.isSlow(batch, latency) && !norms.isLosing(batch)) {
      return this.raise(batch, latency, traffic);
    }
    if (this.cuts === 0) this.fromCalm = this.calmBatches >= CALM;
    if (this.cuts === 0 && this.fromCalm) this.calmTarget = norms.targetFor(batch);
    this.calmBatches = 0;
    this.isClimbing = false;
    if (!this.loadMakesNoDifference(batch, traffic.now)) return this.cut(batch, latency, traffic);
    // Generously, since the batch may have been a lucky one, and this experiment is not repeated.
    norms.accept(latency, 1.6 * latency, batch.lostShare);
    this.endCuts();
    this.set(Infinity);
  }

  private raise(batch: Batch, latency: number, { peak }: Traffic): void {
    const target = this.norms.targetFor(batch);
    this.cuts = 0;
    if (peak < this.value && latency < 0.75 * target) this.calmBatches++;
    const least = this.isClimbing && latency < 1.2 * this.norms.usual ? 2 : 1;
    const most = this.wary > 0 ? 1.15 : 4;
    const factor = Math.min(most, Math.max(least, Math.sqrt(target / latency)));
    this.set(this.value * factor + (latency < target ? 1 : 0));
    if (batch.rejected > 0) return;
    this.reference = undefined;
    this.wary--;
  }

  private cut(batch: Batch, latency: number, { peak, throughput }: Traffic): void {
    const { size, running, timedOut, rejected, concurrency, timeout } = batch;
    const target = this.norms.targetFor(batch);
    const isLosing = this.norms.isLosing(batch);
    const used = Math.min(this.value, peak);
    this.cuts++;
    if (isLosing && rejected > 0) this.wary = 2;
    if (!this.fromCalm && !isLosing && running === 0 && peak <= 2 * concurrency) {
      // A steady overload. The half slot keeps a replica with a low target from being squeezed out.
      return this.set(used * Math.max(0.4, target / latency) + 0.5);
    }
    const wanted = Math.min(0.9, target / latency, isLosing ? 1 - batch.lostShare : 1);
    const factor = Math.max(0.4, wanted * 0.9 ** (this.cuts - 1));
    const isPilingUp = timeout < Infinity && (running > 0 || peak > 3 * concurrency);
    const byLittlesLaw = Math.max(throughput * target || 0, used / 10);
    this.set(Math.min(used * factor, isPilingUp || timedOut * 2 > size ? byLittlesLaw : Infinity));
  }

  /** Whether this batch and an earlier one fared alike, although one had twice the concurrency. */
  private loadMakesNoDifference(batch: Batch, now: number): boolean {
    const { reference } = this;
    // The dependency is still serving those that timed out, so fewer attempts need not be quicker.
    if ([batch, reference].some((it) => it && it.timedOut * 3 > it.size)) this.fromCalm = false;
    if (batch.lostShare > BLIND || !reference || reference.lostShare > BLIND) {
      this.reference = batch;
      return false;
    }
    const [less, more] =
      batch.concurrency < reference.concurrency ? [batch, reference] : [reference, batch];
    const isComparable =
      batch.running + reference.running === 0 && 2 * less.concurrency <= more.concurrency;
    this.reference = isComparable ? batch : more;
    if (!isComparable || !(this.fromCalm || batch.rejected > 0)) return false;
    return (
      less.latencyAt(now) >= 0.8 * more.latencyAt(now) &&
      less.lostShare >= 0.6 * more.lostShare - 0.05
    );
  }

  /** Loosens the norms if they keep the limit near its minimum. Tells whether it did. */
  private leavesFloor(batch: Batch, latency: number): boolean {
    const { norms } = this;
    const target = norms.targetFor(batch);
    const loosest = Math.min(1.5 * this.calmTarget, batch.timeout / 2);
    const isTooHigh = latency > (target < loosest ? 0.9 : 1.3) * target || norms.isLosing(batch);
    const isTelling =
      batch.running === 0 && batch.lostShare <= BLIND && batch.timedOut * 4 < batch.size;
    const isLow = this.isLowered && this.value < this.bounds.minLimit + 3;
    this.batchesAtFloor = isLow && isTelling && isTooHigh ? this.batchesAtFloor + 1 : 0;
    if (this.batchesAtFloor < 3) return false;
    norms.accept(
      latency,
      latency < 1.3 * loosest && loosest < Infinity ? loosest : ROOM * latency,
      batch.rejected / batch.size,
    );
    this.endCuts();
    this.isClimbing = true;
    this.set(2 * this.value);
    return true;
  }

  private endCuts(): void {
    this.cuts = this.wary = this.batchesAtFloor = 0;
    this.reference = undefined;
  }

  private set(value: number): void {
    const { minLimit, permitLimit } = this.bounds;
    this.value = Math.min(permitLimit, Math.max(minLimit, value));
  }
}
