import { Cancellation } from '../cancellation/cancellation.js';
import { AttemptContext, type Context } from '../context.js';
import type { Next } from '../strategy.js';
import { inScope } from './ambient.js';
import { Scope } from './scope.js';

/** Aborted whenever the attempt's signal is, at a fraction of that signal's cost. */
class AttemptEnd extends Cancellation {
  constructor(attempt: AttemptContext) {
    super(attempt.cancellation);
    this.begin();
    attempt.call.attemptSignals.follow(attempt, this);
  }
}

/** One run of a call's work. */
class AttemptScope extends Scope {
  declare attempt: AttemptContext | undefined;
  /** Made for the first call inside. Most attempts make none. */
  private end: AttemptEnd | undefined = undefined;

  succeeded(): void {
    const { attempt } = this;
    if (!attempt?.call.streams) return this.finish(false);
    attempt.call.afterWork(attempt, () => this.finish(false));
  }

  failed(): void {
    this.finish(true);
  }

  protected override whileOpen(): Cancellation | undefined {
    if (!this.propagation.cancellation) return this.outer?.cancellation;
    return (this.end ??= new AttemptEnd(this.attempt as AttemptContext));
  }

  private finish(failed: boolean): void {
    // A failed attempt may yet be discarded, which aborts what it has left running.
    if (this.propagation.cancellation && (failed || this.attempt?.aborted)) {
      this.whileOpen()?.subscribe({ abort: (reason) => this.refuseLateCalls(reason) });
    }
    this.end = undefined;
    this.close();
  }
}

/** Runs the work once. With propagation, the calls that it makes can find this attempt. */
export function startAttempt(work: Next<Context>, context: Context): Promise<unknown> {
  const attempt = new AttemptContext(context);
  const { nesting } = context.call;
  if (!nesting) return work(attempt);
  const scope = new AttemptScope(nesting.propagation, nesting.around);
  scope.attempt = attempt;
  const result = inScope(scope, work, attempt);
  result.then(scope.succeeded.bind(scope), scope.failed.bind(scope));
  return result;
}
