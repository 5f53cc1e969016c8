import { abandonment, Cancellation } from '../../core/cancellation/cancellation.js';
import { ChildContext, type Context } from '../../core/context.js';
import { type Outcome, outcomeOf } from '../../core/outcome.js';
import type { Next } from '../../core/strategy.js';
import type { Clock } from '../../core/time/clock.js';

/** The context of one attempt in a race, with its own signal and its own copy of the properties. */
export class HedgedAttempt extends ChildContext {
  outcome: Outcome | undefined = undefined;
  startedAt = 0;
  endedAt: number | undefined = undefined;
  judged = false;
  copy: Map<unknown, unknown> | undefined = undefined;
  declare readonly cancellation: Cancellation;

  override get properties(): Map<unknown, unknown> {
    return (this.copy ??= new Map(this.parent.properties));
  }
}

export type Finished = HedgedAttempt & { readonly outcome: Outcome };

/** One attempt's cancellation. A call times out as `queued` only if all running attempts are. */
class HedgeCancellation extends Cancellation {
  constructor(private readonly race: Race) {
    super(race.context.cancellation);
  }

  /** The primary spans the whole call, so only its waits are the call's. A hedge's hold nothing up. */
  protected override get outer(): Cancellation | undefined {
    return this.race.attempts[0]?.cancellation === this ? this.parent : undefined;
  }

  override markQueued(): void {
    this.queued = true;
    // An attempt that merely lost, or timed out alone, says nothing about a later timeout of the
    // call.
    if (!this.parent?.aborted) return;
    if (this.race.running.every(({ cancellation }) => cancellation.queued))
      this.parent.markQueued();
  }
}

/** The attempts of one hedged call. */
export class Race {
  readonly attempts: HedgedAttempt[] = [];
  private wake: (() => void) | undefined = undefined;

  constructor(
    readonly context: Context,
    private readonly clock: Clock,
  ) {}

  get running(): HedgedAttempt[] {
    return this.attempts.filter(({ outcome }) => !outcome);
  }

  /** Whether any attempt is still to finish, or to be judged. */
  get isOpen(): boolean {
    return this.attempts.some(({ judged }) => !judged);
  }

  nextAttempt(): HedgedAttempt {
    return new HedgedAttempt(this.context, new HedgeCancellation(this), this.attempts.length);
  }

  start(attempt: HedgedAttempt, work: Next): void {
    this.attempts.push(attempt);
    attempt.startedAt = this.clock.now();
    void outcomeOf(attempt.cancellation.run(work, attempt)).then((outcome) => {
      attempt.outcome = outcome;
      attempt.endedAt = this.clock.now();
      this.wake?.();
    });
  }

  /**
   * The earliest started attempt that has finished and is not judged, waiting up to `ms` for one.
   */
  async nextFinished(ms: number): Promise<Finished | undefined> {
    if (!this.unjudged()) {
      let cancelTimer: (() => void) | undefined;
      await new Promise<void>((resolve) => {
        this.wake = resolve;
        if (ms === 0) resolve();
        else if (ms !== Infinity) cancelTimer = this.clock.schedule(resolve, ms);
      });
      cancelTimer?.();
    }
    const finished = this.unjudged();
    if (finished) finished.judged = true;
    return finished;
  }

  /** Aborts the losers without waiting for them, and frees what they have produced. */
  end(winner: HedgedAttempt | undefined): void {
    const kept = winner?.outcome?.ok ? winner.outcome.result : undefined;
    const discard = (attempt: HedgedAttempt): void => {
      const { outcome } = attempt;
      if (outcome?.ok && outcome.result === kept) attempt.stop(outcome);
      else if (outcome) attempt.discard(outcome);
    };
    for (const attempt of this.attempts) {
      if (attempt === winner) continue;
      if (!attempt.outcome) attempt.cancellation.abort(abandonment('Another hedged attempt won'));
      discard(attempt);
    }
    // An attempt may have ended a moment ago, too late to be aborted.
    const late = new Set(this.running);
    this.wake = () =>
      late.forEach((attempt) => attempt.outcome && late.delete(attempt) && discard(attempt));
    winner?.copy?.forEach((value, key) => this.context.properties.set(key, value));
  }

  unjudged(): Finished | undefined {
    return this.attempts.find(
      (attempt): attempt is Finished => !!attempt.outcome && !attempt.judged,
    );
  }
}
