import { failure, type Outcome, outcomeOf } from '../../../core/outcome.js';
import { scheduleExpiry } from '../../../core/time/after-arrived-io.js';
import type { Clock } from '../../../core/time/clock.js';

/** One slow request says little, and skipping the store sends every call to the dependency. */
const LATE_IN_A_ROW = 3;
const TRIAL_INTERVAL = 1000;
/** A client keeps each request until it is answered, so this many make the trials rarer. */
const MOST_OVERDUE = 1000;
const RARE_TRIAL_INTERVAL = 30_000;

/**
 * Gives requests to a store their deadline, and holds them back while the store does not answer,
 * except for an occasional trial. Errors do not close it: they cost no wait and leave no backlog.
 */
export class RequestGate {
  private lateInARow = 0;
  private lastTrialAt = -Infinity;
  /** Requests that are past their deadline, and still with the store's client. */
  private readonly overdue = new Set<object>();

  /** @param schedule Starts a deadline's timer, if not as the clock does. */
  constructor(
    private readonly clock: Clock,
    private readonly timeout: number,
    private readonly schedule?: Clock['schedule'],
  ) {}

  get closed(): boolean {
    return this.lateInARow >= LATE_IN_A_ROW || this.overdue.size >= MOST_OVERDUE;
  }

  /** Settles by the deadline and never rejects. Gives nothing if the request was held back. */
  send(request: () => Promise<unknown>): Promise<Outcome> | undefined {
    const isTrial = this.closed;
    if (isTrial && !this.takeTrial()) return undefined;

    return new Promise((resolve) => {
      let late = false;
      const answer = outcomeOf(request());
      const cancel = this.startDeadline(() => {
        late = true;
        this.lastTrialAt = this.clock.now();
        this.lateInARow++;
        this.overdue.add(answer);
        resolve(failure(new Error(`The store did not answer within ${this.timeout} ms`)));
      });
      void answer.then((outcome) => {
        if (late) return void this.overdue.delete(answer);
        cancel();
        this.lateInARow = 0;
        // A client that has reconnected may never settle what it had sent before.
        if (isTrial) this.overdue.clear();
        resolve(outcome);
      });
    });
  }

  private takeTrial(): boolean {
    const interval = this.overdue.size >= MOST_OVERDUE ? RARE_TRIAL_INTERVAL : TRIAL_INTERVAL;
    const now = this.clock.now();
    if (now - this.lastTrialAt < interval) return false;
    this.lastTrialAt = now;
    return true;
  }

  private startDeadline(expire: () => void): () => void {
    return scheduleExpiry(this.clock, this.timeout, expire, this.schedule);
  }
}
