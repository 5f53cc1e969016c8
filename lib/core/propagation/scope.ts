import { Cancellation } from '../cancellation/cancellation.js';
import type { Context } from '../context.js';
import { read } from '../failure/read.js';
import type { Propagation } from './propagation.js';

/**
 * For so long after aborted work has ended, calls that it makes later are still refused. Not for
 * ever: a timer or connection that the work happened to create stays in its scope for good.
 */
const REFUSES_FOR = 10_000;

/** A stretch of async code, such as an attempt or a request, as the calls made in it see it. */
export class Scope {
  isOpen = true;
  /** The context of the attempt that this is. */
  attempt: Context | undefined = undefined;
  /** The scope that was around it, if that takes over the calls that are made here after it has closed. */
  protected formerOuter: Scope | undefined = undefined;
  private aborted: { readonly cancellation: Cancellation; readonly until: number } | undefined =
    undefined;

  constructor(
    readonly propagation: Propagation,
    public outer: Scope | undefined,
  ) {}

  /** The scope that has a say in the calls made here, if any still does. */
  get inForce(): Scope | undefined {
    if (this.isOpen) return this;
    if (this.aborted && this.propagation.clock.now() >= this.aborted.until)
      this.aborted = undefined;
    return this.aborted ? this : this.formerOuter?.inForce;
  }

  /** What the calls made in it follow. */
  get cancellation(): Cancellation | undefined {
    return this.isOpen ? this.whileOpen() : this.aborted?.cancellation;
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

  /** Has the calls that are made after `close` refused with this reason. */
  protected refuseLateCalls(reason: unknown): void {
    // Until its stack is read, an error keeps the functions on it alive, and with them the call or request.
    read(reason, 'stack');
    const cancellation = new Cancellation(undefined);
    cancellation.abort(reason);
    this.aborted = { cancellation, until: this.propagation.clock.now() + REFUSES_FOR };
  }

  protected whileOpen(): Cancellation | undefined {
    return undefined;
  }
}
