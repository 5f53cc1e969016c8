import type { Context } from '../../core/context.js';
import { findHeld, Joiners } from '../../core/limits/reentry.js';

/** Starts a queued call on the lender's slot. False if it no longer waits. */
export type Borrower = (lender: Loan) => boolean;

/**
 * A taken slot, which the calls made inside its holder use one at a time. Otherwise holders that
 * each wait for such a call could take all the slots, and wait for ever.
 */
export class Loan {
  private isLent = false;
  private holderHasEnded = false;
  /** The loan of the stream that this one is lent to. */
  private stream: Loan | undefined = undefined;
  private waiting: Set<Borrower> | undefined = undefined;

  /** @param free Gives the slot back: to the bulkhead, or to the loan that it came from. */
  constructor(private readonly free: () => void) {}

  /** The slot among `slots` that the nearest call around this one holds. */
  static around(context: Context, slots: object): Loan | undefined {
    const loan = findHeld<Loan>(
      context,
      (it, owner) => owner === slots && !(it as Loan).holderHasEnded,
    );
    // A stream keeps its slot until it has been read, and its reader may make a call for each item.
    const stream = context.streams ? undefined : loan?.stream;
    return stream && !stream.holderHasEnded ? stream : loan;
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
    Joiners.visitAround(context, (joiner) => Loan.offerAround(joiner, slots, borrower, seen));
  }

  tryBorrow(): boolean {
    return !this.isLent && (this.isLent = true);
  }

  /** The loan of a call that has borrowed this one. */
  passOn({ streams }: Context): Loan {
    const loan = new Loan(this.giveBack);
    if (streams) this.stream = loan;
    return loan;
  }

  private readonly giveBack = (): void => {
    this.stream = undefined;
    for (const borrower of this.waiting ?? []) {
      this.waiting?.delete(borrower);
      if (borrower(this)) return;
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
