import { Cancellation } from '../cancellation/cancellation.js';
import { type Clock, scheduleInBackground } from '../time/clock.js';

/** Aborts a request's pipelines, at its sender's deadline or when its client leaves. */
export class RequestEnd extends Cancellation {
  dueAt = Infinity;
  private error: (() => unknown) | undefined = undefined;
  private cancelTimer: (() => void) | undefined = undefined;

  /** @param isLifted Tells that the sender has what it was waiting for. Absent once this has ended. */
  constructor(
    readonly clock: Clock,
    private isLifted: (() => boolean) | undefined,
  ) {
    super(undefined);
  }

  /** Sets a deadline, unless there is an earlier one. */
  limit(ms: number, error: () => unknown): void {
    const dueAt = this.clock.now() + ms;
    if (!this.isLifted || dueAt >= this.dueAt) return;
    this.dueAt = dueAt;
    this.error = error;
    this.cancelTimer?.();
    if (ms > 0) this.cancelTimer = scheduleInBackground(this.clock, () => this.expire(), ms);
    else this.expire();
  }

  expire(): void {
    if (!this.isLifted?.()) this.abort(this.error?.());
  }

  override end(): void {
    super.end();
    this.cancelTimer?.();
    this.isLifted = this.error = undefined;
  }

  protected override timeToDeadline(): number {
    return this.isLifted?.() ? Infinity : this.dueAt - this.clock.now();
  }
}
