import type { Cancellation } from '../cancellation/cancellation.js';
import type { Context } from '../context.js';
import type { Priority } from '../priority.js';
import type { Propagation } from './propagation.js';

/** A stretch of async code, such as an attempt or a request, as the calls made in it see it. */
export class Scope {
  isOpen = true;
  /** The context of the attempt that this is. */
  attempt: Context | undefined = undefined;
  /** What the calls made in it inherit. */
  priority: Priority | undefined;
  /** The scope that was around it, if that takes over the calls that are made here after it has closed. */
  protected formerOuter: Scope | undefined = undefined;

  constructor(
    readonly propagation: Propagation,
    public outer: Scope | undefined,
  ) {
    this.priority = outer?.priority;
  }

  /** The scope that has a say in the calls made here, if any still does. */
  get inForce(): Scope | undefined {
    return this.isOpen ? this : this.formerOuter?.inForce;
  }

  /** What the calls made in it follow. */
  get cancellation(): Cancellation | undefined {
    return undefined;
  }

  /** Milliseconds until the deadline that a request's sender has set. */
  sendersTimeLeft(): number {
    return this.outer?.sendersTimeLeft() ?? Infinity;
  }

  /** Tells it that a call inside has spent its retries, on `failures` if it ended with those. */
  noteSpent(failures: readonly unknown[]): void {
    this.attempt?.call.nesting?.remember(failures);
    this.outer?.noteSpent(failures);
  }

  /** Lets go of the call, which a timer or connection made in the scope would keep alive. */
  protected close(): void {
    this.isOpen = false;
    this.attempt = this.outer = undefined;
  }
}
