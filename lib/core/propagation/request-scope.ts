import { Cancellation } from '../cancellation/cancellation.js';
import { wrappedErrors } from '../failure/causes.js';
import { read } from '../failure/read.js';
import { type Clock, scheduleInBackground } from '../time/clock.js';
import type { Propagation } from './propagation.js';
import { Scope } from './scope.js';

/** Marks the timeout of a deadline that came with a request. */
export const SENDERS_DEADLINE = Symbol.for('nestjs-resilience-pipelines.sendersDeadline');

/**
 * A service that was handed the rest of a deadline gives up at nearly the same moment as we do, and
 * with rounding and coarse timers its answer may come this much sooner.
 */
export const NEARLY = 10;

/** The longest that the deadline of a request is kept once nobody may be left to end the request. */
const LONGEST_ABANDONED = 600_000;

export interface RequestTerms {
  /** The milliseconds that its sender will wait, and the error for when they have passed. */
  readonly deadline: { readonly ms: number; readonly clock: Clock; error(): unknown } | undefined;
  /** Whether `abort` may be called. */
  readonly mayAbort: boolean;
  /** Called once, when a pipeline has spent its retries. */
  onRetriesSpent(): void;
}

/** The end of a request that has a deadline. */
export class RequestDeadline extends Cancellation {
  dueAt: number;
  readonly clock: Clock;
  private readonly cancelTimer: (() => void) | undefined;

  constructor(private readonly terms: NonNullable<RequestTerms['deadline']>) {
    super(undefined);
    const { ms, clock } = terms;
    this.clock = clock;
    this.dueAt = clock.now() + ms;
    if (ms > 0) this.cancelTimer = scheduleInBackground(clock, () => this.expire(), ms);
    else this.expire();
  }

  expire(): void {
    this.abort(this.terms.error());
  }

  override end(): void {
    super.end();
    this.cancelTimer?.();
  }

  protected override timeToDeadline(): number {
    return this.dueAt - this.clock.now();
  }
}

/** The end of a request that only its client's leaving can abort. */
class Disconnection extends Cancellation {
  override end(): void {
    super.end();
  }
}

/** One request that the application serves. */
export class RequestScope extends Scope {
  private end: RequestDeadline | Disconnection | undefined;
  private onRetriesSpent: (() => void) | undefined;

  constructor(propagation: Propagation, terms: RequestTerms) {
    super(propagation, undefined);
    const { deadline, mayAbort } = terms;
    if (deadline) this.end = new RequestDeadline(deadline);
    else if (mayAbort) this.end = new Disconnection(undefined);
    this.onRetriesSpent = () => terms.onRetriesSpent();
  }

  /** Its deadline has passed, or is about to. */
  get isOutOfTime(): boolean {
    return this.sendersTimeLeft() < NEARLY;
  }

  /** Stops its pipelines, and ends it. */
  abort(reason: unknown): void {
    this.end?.abort(reason);
    this.finish();
  }

  /** Nobody will get its answer, and we may never hear that its handler is done. It ends at its deadline. */
  abandon(): void {
    this.onRetriesSpent = undefined;
    if (this.sendersTimeLeft() > LONGEST_ABANDONED) this.finish();
    else this.end?.subscribe({ abort: () => this.finish() });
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
