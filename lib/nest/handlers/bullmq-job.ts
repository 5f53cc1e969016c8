import { isJobSignal } from '../../core/failure/bullmq.js';
import { isRefusal } from '../../core/failure/causes.js';
import type { Outcome } from '../../core/outcome.js';
import { Exchange } from './exchange.js';
import { pauseAfter, wasCutShort } from './pause.js';

/** What we use of BullMQ's `Job`. */
export interface Job {
  /** The worker's lock on it. */
  readonly token?: string;
  moveToDelayed(timestamp: number, token?: string): Promise<void>;
}

/**
 * A BullMQ job. A refusal would use up one of its attempts, and so an open circuit would fail a whole
 * queue of jobs that never ran. Such a job is delayed instead, as is one that a shutdown cuts short.
 */
export class BullmqJob extends Exchange {
  protected readonly spent = false;

  constructor(private readonly job: Job) {
    super();
  }

  // A signal must reach the worker whatever `shouldHandle` says: the job has already been moved.
  override mayRepeat(outcome: Outcome | undefined): boolean {
    return !outcome || this.mayReplace(outcome);
  }

  override mayReplace(outcome: Outcome): boolean {
    return outcome.ok || !isJobSignal(outcome.error);
  }

  protected async ended(outcome: Outcome): Promise<void> {
    if (outcome.ok) return;
    const isSkipped = !this.ran && isRefusal(outcome.error);
    if (!isSkipped && !wasCutShort(outcome.error)) return;
    const { job } = this;
    try {
      await job.moveToDelayed(Date.now() + pauseAfter(outcome.error), job.token);
    } catch {
      // The job was not moved, so the worker must get the refusal and fail it.
      return;
    }
    // The worker knows this error by its name, and leaves the job where it is.
    const delayed = new Error('bullmq:movedToDelayed', { cause: outcome.error });
    throw Object.assign(delayed, { name: 'DelayedError' });
  }
}
