import type { Context } from '../../core/context.js';
import { findHeld, Guests } from '../../core/propagation/holdings.js';

/** Starts a queued call on a lent slot, which it returns with `giveBack`. False if it no longer waits. */
export type Borrower = (giveBack: () => void) => boolean;

/**
 * A taken slot, which the calls made inside its holder use one at a time. Otherwise holders that
 * each wait for such a call could take all the slots, and wait for ever.
 */
export class Loan {
  private isLent = false;
  private holderHasEnded = false;
  private waiting: Set<Borrower> | undefined = undefined;

  /** @param free Gives the slot back: to the bulkhead, or to the loan that it came from. */
  constructor(private readonly free: () => void) {}

  /** The slot among `slots` that the nearest call around this one holds. */
  static around(context: Context, slots: object): Loan | undefined {
    return findHeld(context, (loan, owner) => owner === slots && !(loan as Loan).holderHasEnded);
  }

  /** Gets a queued call the slot of a call that waits for it, as soon as that is not lent to another. */
  static offerAround(
    context: Context,
    slots: object,
    borrower: Borrower,
    seen = new WeakSet(),
  ): void {
    if (seen.has(context)) return;
    seen.add(context);
    const loan = Loan.around(context, slots);
    if (loan) return loan.offer(borrower);
    Guests.visitAround(context, (guest) => Loan.offerAround(guest, slots, borrower, seen));
  }

  tryBorrow(): boolean {
    return !this.isLent && (this.isLent = true);
  }

  readonly giveBack = (): void => {
    for (const borrower of this.waiting ?? []) {
      this.waiting?.delete(borrower);
      if (borrower(this.giveBack)) return;
    }
    this.isLent = false;
    if (this.holderHasEnded) this.free();
  };

  /** A borrower that outlives the holder keeps the slot taken. */
  readonly end = (): void => {
    this.holderHasEnded = true;
    if (!this.isLent) this.free();
  };

  private offer(borrower: Borrower): void {
    (this.waiting ??= new Set()).add(borrower);
    if (this.tryBorrow()) this.giveBack();
  }
}
