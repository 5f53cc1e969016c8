import type { Context } from '../context.js';
import { isRefusal } from '../failure/causes.js';
import { type FailureSettings, FailureTest } from '../failure/failure-test.js';
import type { Host } from '../host.js';
import type { Outcome } from '../outcome.js';
import type { Retention } from '../strategy.js';
import type { FailureUse, StrategyContext } from '../strategy-context.js';
import type { Budget, BudgetSettings } from './budget.js';
import { createBudget } from './shared-budget.js';

/** An attempt that has ended. */
export interface EndedAttempt {
  readonly context: StrategyContext;
  readonly outcome: Outcome;
  readonly attemptNumber: number;
  /** Unknown unless somebody asked for timings. */
  readonly duration: number | undefined;
}

/** What retry and hedging have in common: judging and reporting an attempt, and paying for another. */
export class RepeatPolicy {
  private readonly failures: FailureTest;
  private readonly budget: Budget | undefined;

  constructor(
    settings: FailureSettings & { readonly budget?: BudgetSettings | undefined },
    use: FailureUse,
    private readonly host: Host,
    previous: RepeatPolicy | undefined,
  ) {
    this.failures = new FailureTest(settings, use);
    this.budget = settings.budget && createBudget(settings.budget, host, previous?.budget);
  }

  countCall(): void {
    this.budget?.countCall();
  }

  /** True for the usual result, which needs neither judging nor reporting. */
  isPlainSuccess(result: unknown, context: StrategyContext): boolean {
    if (!this.failures.passes(result) || this.host.tracing) return false;
    (context as Context).call.nesting?.noteAnswer();
    return true;
  }

  async hasFailed({ context, outcome, attemptNumber }: EndedAttempt): Promise<boolean> {
    const { rules, nesting } = (context as Context).call;
    const failed =
      rules?.isBusy?.(outcome) || (await this.failures.handles(outcome, context, attemptNumber));
    // A circuit that opens between two attempts ends the retries, but is no answer.
    if (!failed && (outcome.ok || !isRefusal(outcome.error))) nesting?.noteAnswer();
    return failed;
  }

  /** If a repeated DELETE gets a 404, for example, an earlier attempt may have deleted the record. */
  isOwnDoing({ context, outcome }: EndedAttempt): boolean {
    return (context as Context).call.rules?.isOwnDoing?.(outcome) ?? false;
  }

  report({ context, ...attempt }: EndedAttempt, handled: boolean, isLast = false): void {
    const severity = !handled ? 'Information' : isLast ? 'Error' : 'Warning';
    const { outcome, attemptNumber, duration } = attempt;
    const data = { outcome, attemptNumber, handled, duration };
    this.host.emit('ExecutionAttempt', severity, context, data);
  }

  /** Takes one more attempt from the budget. Either way, pipelines further out need not try again. */
  trySpend(context: StrategyContext, attemptNumber: number): boolean {
    (context as Context).call.nesting?.noteRetriesSpent();
    return this.budget?.trySpend(context, attemptNumber) ?? true;
  }

  retention(): Retention {
    return this.budget?.retention() ?? 'idle';
  }
}
