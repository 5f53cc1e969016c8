import { type AbortListener, Cancellation } from '../cancellation/cancellation.js';
import type { AttemptContext } from '../context.js';
import type { Nesting } from './nesting.js';
import { Scope } from './scope.js';

/** Aborted whenever the attempt's signal is, at a fraction of that signal's cost. */
class AttemptEnd extends Cancellation {
  private followed: Cancellation | undefined = undefined;

  constructor(attempt: AttemptContext) {
    super(attempt.cancellation);
    this.begin();
    attempt.call.attemptSignals.follow(attempt, this);
  }

  /** For as long as calls that the attempt has left behind are running, they follow `outer` too. */
  passTo(outer: Cancellation | undefined): void {
    if (this.aborted || !this.hasListeners) return;
    this.followed = outer;
    outer?.subscribe(this);
  }

  override abort(reason: unknown): void {
    if (this.aborted) return;
    this.followed?.unsubscribe(this);
    super.abort(reason);
  }

  override unsubscribe(listener: AbortListener): void {
    super.unsubscribe(listener);
    if (!this.hasListeners) this.followed?.unsubscribe(this);
  }

  protected override timeToDeadline(): number {
    return Math.min(super.timeToDeadline(), this.followed?.timeLeft() ?? Infinity);
  }
}

/** One run of a call's work. */
export class AttemptScope extends Scope {
  declare attempt: AttemptContext | undefined;
  /** Made for the first call inside. Most attempts make none. */
  private end: AttemptEnd | undefined = undefined;

  constructor(
    private readonly nesting: Nesting,
    attempt: AttemptContext,
  ) {
    super(nesting.propagation, nesting.around);
    this.attempt = attempt;
    this.priority = attempt.call.priority;
  }

  /** A connection that a failed attempt opened is as free as any once a retry has succeeded. */
  override get inForce(): Scope | undefined {
    return this.isOpen || !this.nesting.hasSucceeded ? super.inForce : undefined;
  }

  succeeded(): void {
    const { attempt } = this;
    if (!attempt?.aborted) this.nesting.hasSucceeded = true;
    if (!attempt?.call.streams) return this.finish(false);
    attempt.call.afterStream(attempt, () => this.finish(false));
  }

  failed(): void {
    this.finish(true);
  }

  override get cancellation(): Cancellation | undefined {
    if (!this.isOpen) return undefined;
    if (!this.propagation.cancellation) return this.outer?.cancellation;
    return (this.end ??= new AttemptEnd(this.attempt as AttemptContext));
  }

  private finish(failed: boolean): void {
    if (failed || this.attempt?.aborted) {
      // Inner calls that are still running go on by themselves only if the attempt succeeded.
      this.formerOuter = this.outer;
      this.end?.passTo(this.outer?.cancellation);
    }
    this.end = undefined;
    this.close();
  }
}
