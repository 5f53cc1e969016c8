import { Cancellation } from '../cancellation/cancellation.js';
import type { Context } from '../context.js';
import { wrappedErrors } from '../failure/causes.js';
import { read } from '../failure/read.js';
import type { Outcome } from '../outcome.js';
import type { Clock } from '../time/clock.js';
import type { Propagation } from './propagation.js';
import { Scope } from './scope.js';

/** Marks the timeout of a deadline that came with a request. */
export const SENDERS_DEADLINE = Symbol.for('nestjs-resilience-pipelines.sendersDeadline');

/**
 * A service that was handed the rest of a deadline gives up at nearly the same moment as we do, and
 * with rounding and coarse timers its answer may come this much sooner.
 */
const NEARLY = 10;

export interface RequestTerms {
  /** The milliseconds that its sender will wait, and the error for when they have passed. */
  readonly deadline: { readonly ms: number; error(): unknown } | undefined;
  /** Whether `abort` may be called. */
  readonly mayAbort: boolean;
  /** Called once, when a pipeline has spent its retries. */
  onRetriesSpent(): void;
}

class RequestEnd extends Cancellation {
  private readonly dueAt: number;
  private readonly cancelTimer: (() => void) | undefined;

  constructor(
    private readonly clock: Clock,
    deadline: RequestTerms['deadline'],
  ) {
    super(undefined);
    this.dueAt = deadline ? clock.now() + deadline.ms : Infinity;
    this.cancelTimer = deadline && clock.schedule(() => this.abort(deadline.error()), deadline.ms);
  }

  override end(): void {
    super.end();
    this.cancelTimer?.();
  }

  protected override timeToDeadline(): number {
    return this.dueAt === Infinity ? Infinity : this.dueAt - this.clock.now();
  }
}

/** One request that the application serves. */
export class RequestScope extends Scope {
  private end: RequestEnd | undefined;
  private onRetriesSpent: (() => void) | undefined;

  constructor(propagation: Propagation, terms: RequestTerms) {
    super(propagation, undefined);
    const { deadline, mayAbort } = terms;
    this.end = deadline || mayAbort ? new RequestEnd(propagation.clock, deadline) : undefined;
    this.onRetriesSpent = () => terms.onRetriesSpent();
  }

  /** Stops its pipelines, and ends it. */
  abort(reason: unknown): void {
    this.end?.abort(reason);
    this.finish();
  }

  /** It has been answered. Unless it was aborted, what it has left running is on its own. */
  finish(): void {
    const { end } = this;
    if (end?.aborted) this.refuseLateCalls(end.reason);
    end?.end();
    this.end = this.onRetriesSpent = undefined;
    this.close();
  }

  override sendersTimeLeft(): number {
    return this.end?.timeLeft() ?? Infinity;
  }

  override noteSpent(): void {
    this.onRetriesSpent?.();
    this.onRetriesSpent = undefined;
  }

  protected override whileOpen(): Cancellation | undefined {
    return this.end;
  }
}

export function isSendersDeadline(error: unknown): boolean {
  return [...wrappedErrors(error)].some((link) => read(link, SENDERS_DEADLINE) === true);
}

/**
 * Whether the deadline of a request's sender may be what ended an attempt. Any client can set one,
 * so such an outcome must not count against the dependency.
 */
export function ranIntoSendersDeadline(outcome: Outcome, context: Context): boolean {
  const { nesting } = context.call;
  if (!nesting) return false;
  if (!outcome.ok && isSendersDeadline(outcome.error)) return true;
  // Shielded or shared work may go on past that deadline, and then its outcome is its own.
  return (nesting.around?.sendersTimeLeft() ?? Infinity) < NEARLY && context.timeLeft() < NEARLY;
}
