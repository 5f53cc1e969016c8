import type { Cancellation } from '../cancellation/cancellation.js';
import { wrappedErrors } from '../failure/causes.js';
import { read } from '../failure/read.js';
import type { Propagation } from './propagation.js';
import type { RequestEnd } from './request-end.js';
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

/** For so long, an aborted request whose handler has not answered refuses the calls made in it. */
const REFUSES_FOR = 10_000;

export interface RequestTerms {
  /** Absent if neither a deadline nor its client's leaving can abort it. */
  readonly end: RequestEnd | undefined;
  /** Called once, when a pipeline has spent its retries. */
  onRetriesSpent(): void;
}

/** One request that the application serves. */
export class RequestScope extends Scope {
  private end: RequestEnd | undefined;
  private onRetriesSpent: (() => void) | undefined;
  private closesAt: number | undefined = undefined;

  constructor(propagation: Propagation, terms: RequestTerms) {
    super(propagation, undefined);
    this.end = terms.end;
    this.onRetriesSpent = () => terms.onRetriesSpent();
  }

  override get inForce(): Scope | undefined {
    if (this.closesAt !== undefined && this.propagation.clock.now() >= this.closesAt) this.finish();
    return super.inForce;
  }

  override get cancellation(): Cancellation | undefined {
    return this.end;
  }

  /** Its deadline has passed, or is about to. */
  get isOutOfTime(): boolean {
    return this.sendersTimeLeft() < NEARLY;
  }

  /** Stops its pipelines. */
  abort(reason: unknown): void {
    this.end?.abort(reason);
    this.abandon();
  }

  /** Nobody will get its answer, and we may never hear that its handler is done. */
  abandon(): void {
    const { end } = this;
    this.onRetriesSpent = undefined;
    if (!end?.aborted && this.sendersTimeLeft() > LONGEST_ABANDONED) return this.finish();
    end?.subscribe({
      abort: (reason) => {
        // Until its stack is read, an error keeps the functions on it alive, and with them the request.
        read(reason, 'stack');
        this.closesAt = this.propagation.clock.now() + REFUSES_FOR;
      },
    });
  }

  /** It has been answered, and what it has left running is on its own. */
  finish(): void {
    this.end?.end();
    this.end = this.onRetriesSpent = this.closesAt = undefined;
    this.close();
  }

  override sendersTimeLeft(): number {
    return this.end?.timeLeft() ?? Infinity;
  }

  override noteSpent(): void {
    this.onRetriesSpent?.();
    this.onRetriesSpent = undefined;
  }
}

export function isSendersDeadline(error: unknown): boolean {
  return [...wrappedErrors(error)].some((link) => read(link, SENDERS_DEADLINE) === true);
}
