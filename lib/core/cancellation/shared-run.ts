import type { Context } from '../context.js';
import { allowsReentry, findHeld, holding, Joiners } from '../limits/reentry.js';
import { outcomeOf } from '../outcome.js';
import type { Next } from '../strategy.js';
import { Cancellation } from './cancellation.js';

/** One run that several callers wait for. It is aborted only when the last of them has left. */
export class SharedRun extends Cancellation {
  callers = 0;
  readonly result: Promise<unknown>;
  /** The callers that can be aborted. A `then` on `result` cannot be removed, and would leak those who left. */
  readonly waiting = new Set<WaitingCaller>();
  /** Present where calls inside calls use what those hold. */
  private readonly joiners: Joiners | undefined;

  /**
   * @param check Sees the result before any caller does.
   * @param onEnd Told when it can no longer be joined.
   */
  constructor(
    next: Next,
    private readonly first: Context,
    check: (result: unknown, callers: number) => unknown,
    private readonly onEnd: () => void,
  ) {
    super(undefined);
    this.joiners = allowsReentry(first) ? new Joiners() : undefined;
    const inner = first.call.nesting ? holding(first, this, this.joiners) : first;
    this.result = this.run(next, inner.under(this)).then((result) => check(result, this.callers));
    const deliver = (): void => this.waiting.forEach((caller) => caller.deliver?.(this.result));
    this.result.then(deliver, deliver);
  }

  /** Whether the run itself makes this call, which would then wait for its own result. */
  isAround(context: Context): boolean {
    return !!this.joiners && !!findHeld(context, (_, owner) => owner === this);
  }

  join(context: Context): Promise<unknown> {
    this.callers++;
    const { cancellation } = context;
    const result = cancellation ? new WaitingCaller(this, cancellation).wait(context) : this.result;
    if (context !== this.first) this.link(context, result);
    return result;
  }

  override noteWait(start: number, end: number): void {
    for (const caller of this.waiting) caller.noteWait(start, end);
  }

  /** It has for as long as its most patient caller. */
  protected override timeToDeadline(): number {
    if (this.waiting.size === 0 || this.waiting.size < this.callers) return Infinity;
    let most = 0;
    for (const caller of this.waiting) most = Math.max(most, caller.timeLeft());
    return most;
  }

  protected override end(): void {
    super.end();
    this.onEnd();
  }

  /** With propagation, the run may use what a later caller holds, and tells it of spent retries. */
  private link(joiner: Context, result: Promise<unknown>): void {
    const own = this.first.call.nesting;
    const { nesting } = joiner.call;
    if (!own || !nesting?.around) return;
    this.joiners?.join(joiner);
    void outcomeOf(result).then((outcome) => {
      this.joiners?.leave(joiner);
      if (own.hasSpentRetries(outcome) || own.isSpent(outcome)) nesting.noteRetriesSpent();
    });
  }
}

class WaitingCaller extends Cancellation {
  deliver: ((result: unknown) => void) | undefined = undefined;

  constructor(
    private readonly shared: SharedRun,
    caller: Cancellation,
  ) {
    super(caller);
  }

  wait(context: Context): Promise<unknown> {
    this.shared.waiting.add(this);
    return this.run(() => new Promise((resolve) => (this.deliver = resolve)), context.under(this));
  }

  override abort(reason: unknown): void {
    const { shared } = this;
    super.abort(reason);
    // A caller that has left has no work of its own for `afterWork` to wait for.
    this.deliver?.(undefined);
    if (--shared.callers === 0) shared.abort(reason);
    shared.waiting.delete(this);
    if (shared.queued) this.markQueued();
  }
}
