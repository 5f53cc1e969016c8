import type { Context } from '../../core/context.js';
import { findHeld, findLent, Joiners } from '../../core/limits/reentry.js';

/** Starts a queued call on the slot of a call around it. False if it no longer waits. */
type QueuedCall = (outer: HeldSlot) => boolean;

/**
 * A taken slot, which the calls made inside its holder use one at a time. Otherwise holders that
 * each wait for such a call could take all the slots, and wait for ever.
 */
export class HeldSlot {
  private hasInnerCall = false;
  private holderHasEnded = false;
  /** The same slot as the inner call holds it, if that is a stream. */
  private stream: HeldSlot | undefined = undefined;
  private waiting: Set<QueuedCall> | undefined = undefined;

  /** @param free Gives the slot back: to the bulkhead, or to the outer call that it came from. */
  constructor(private readonly free: () => void) {}

  /** The slot among `slots` that the nearest call around this one holds. */
  static around(context: Context, slots: object): HeldSlot | undefined {
    const isUsable = (it: unknown, owner: object): boolean =>
      owner === slots && !(it as HeldSlot).holderHasEnded;
    const held = findHeld<HeldSlot>(context, isUsable);
    if (context.streams) return held;
    // A stream keeps its slot until it has been read, and its reader may make a call for each item.
    if (!held) return findLent(context, isUsable);
    return held.stream && !held.stream.holderHasEnded ? held.stream : held;
  }

  /** Gets a queued call the slot of a call that waits for it, as soon as no other inner call has that. */
  static offer(context: Context, slots: object, queued: QueuedCall, seen = new WeakSet()): void {
    if (seen.has(context)) return;
    seen.add(context);
    const held = HeldSlot.around(context, slots);
    if (!held) return Joiners.visitAround(context, (it) => HeldSlot.offer(it, slots, queued, seen));
    (held.waiting ??= new Set()).add(queued);
    if (held.tryEnter()) held.startNext();
  }

  tryEnter(): boolean {
    return !this.hasInnerCall && (this.hasInnerCall = true);
  }

  /** The slot as the inner call that has entered it holds it. */
  passOn({ streams }: Context): HeldSlot {
    const inner = new HeldSlot(this.startNext);
    if (streams) this.stream = inner;
    return inner;
  }

  /** An inner call that outlives the holder keeps the slot taken. */
  readonly end = (): void => {
    this.holderHasEnded = true;
    if (!this.hasInnerCall) this.free();
  };

  private readonly startNext = (): void => {
    this.stream = undefined;
    for (const start of this.waiting ?? []) {
      this.waiting?.delete(start);
      if (start(this)) return;
    }
    this.hasInnerCall = false;
    if (this.holderHasEnded) this.free();
  };
}
