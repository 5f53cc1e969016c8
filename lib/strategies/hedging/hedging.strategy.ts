import type { Context } from '../../core/context.js';
import { FailureTest } from '../../core/failure/failure.js';
import { forbidsRetry } from '../../core/failure/requested-wait.js';
import type { Host } from '../../core/host.js';
import { type Budget, budgetTraits } from '../../core/limits/budget.js';
import { createBudget } from '../../core/limits/shared-budget.js';
import { rejection, unwrap } from '../../core/outcome.js';
import { startAttempt } from '../../core/propagation/attempt-scope.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { toMilliseconds } from '../../core/time/duration.js';
import {
  DEFAULT_DELAY,
  hedgingSchema,
  type HedgingSettings,
  type OnHedgingArguments,
  reviewHedging,
} from './hedging.options.js';
import { Latencies } from './latencies.js';
import { type Finished, Race } from './race.js';

/** How a try at starting a hedge went. */
type Launch = 'started' | 'declined' | 'over-budget';

class Hedging implements StrategyInstance {
  private readonly failures: FailureTest;
  private readonly budget: Budget | undefined;
  private readonly latencies: Latencies;

  constructor(
    private readonly settings: HedgingSettings,
    private readonly host: Host,
    previous: Hedging | undefined,
  ) {
    this.failures = new FailureTest(settings, 'replace');
    this.budget = settings.budget && createBudget(settings.budget, host, previous?.budget);
    this.latencies = previous?.latencies ?? new Latencies();
  }

  async execute(next: Next<Context>, context: Context): Promise<unknown> {
    this.budget?.countCall();
    const race = new Race(context, this.host.clock);
    let winner: Finished | undefined;
    try {
      race.start(race.nextRunner(), next);
      winner = await this.decide(race, next);
      return unwrap(winner.outcome);
    } finally {
      if (winner) this.measure(race);
      race.end(winner);
    }
  }

  retention(): Retention {
    return this.latencies.isEmpty ? (this.budget?.retention() ?? 'idle') : 'recent';
  }

  /** The first attempt with an answer wins. When all have failed, the primary's failure stands. */
  private async decide(race: Race, next: Next<Context>): Promise<Finished> {
    const { call } = race.context;
    let last: Launch = 'started';
    let isSpent = false;
    while (race.isOpen) {
      const mayHedge = !isSpent && race.runners.length <= this.settings.maxHedgedAttempts;
      const delay = mayHedge && call.mayHedge() ? await this.delayOf(race) : Infinity;
      // After a skipped hedge, wait for an attempt to finish: with no delay the loop would spin,
      // and polling a spent budget would flood the log in an outage.
      const onFailureOnly = last === 'over-budget' || (last === 'declined' && delay === 0);
      const finished = await race.nextFinished(onFailureOnly ? Infinity : delay);
      race.context.throwIfAborted();
      if (finished && race.isOpen && call.isInconclusive(finished.outcome)) continue;
      if (finished && !(await this.failed(finished))) return finished;
      if (finished) isSpent ||= wasRetriedInside(finished);
      if (mayHedge && !isSpent && call.mayHedge(finished?.outcome))
        last = await this.hedge(race, next);
    }
    const runners = race.runners as Finished[];
    // Of a call that is unsafe to repeat, only the last attempt can have had an effect.
    if (!call.mayRepeat()) return runners.at(-1) as Finished;
    return runners.find(({ outcome }) => !call.isInconclusive(outcome)) ?? (runners[0] as Finished);
  }

  private async failed(attempt: Finished): Promise<boolean> {
    const { outcome, attemptNumber, startedAt, endedAt = startedAt } = attempt;
    const handled = attempt.call.isBusy(outcome) || (await this.failures.handles(outcome, attempt));
    attempt.parent.throwIfAborted();
    if (!handled && attempt.call.nesting) attempt.call.nesting.retriesSpent = false;
    if (handled || this.host.tracing) {
      const data = { outcome, attemptNumber, handled, duration: endedAt - startedAt };
      this.host.emit('ExecutionAttempt', handled ? 'Warning' : 'Information', attempt, data);
    }
    return handled;
  }

  private async hedge(race: Race, next: Next<Context>): Promise<Launch> {
    const { context } = race;
    const actionContext = race.nextRunner();
    const { attemptNumber } = actionContext;
    const args = { context, primaryContext: context, actionContext, attemptNumber };
    let action: Next<Context> | undefined;
    try {
      action = this.settings.actionGenerator ? await this.generate(args, next) : next;
    } catch (error) {
      race.start(actionContext, () => rejection(error));
      return 'started';
    }
    context.throwIfAborted();
    // An attempt that ended while a callback was awaited may be the answer, so it is judged first.
    if (!action || race.unjudged()) return 'declined';
    if (context.call.nesting) context.call.nesting.retriesSpent = true;
    if (this.budget && !this.budget.trySpend(context, attemptNumber)) return 'over-budget';

    this.host.emit('OnHedging', 'Warning', context, { attemptNumber });
    void this.host.notify(this.settings.onHedging, args);
    race.start(actionContext, action);
    return 'started';
  }

  private async generate(
    args: OnHedgingArguments & { actionContext: Context },
    next: Next<Context>,
  ): Promise<Next<Context> | undefined> {
    const callback = (): Promise<unknown> => next(args.actionContext);
    const action = await this.settings.actionGenerator?.({ ...args, callback });
    if (!action) return undefined;
    const attempt = (context: Context): Promise<unknown> =>
      context.call.attemptWith(action, context);
    return (context) => startAttempt(attempt, context);
  }

  private async delayOf({ context, runners }: Race): Promise<number> {
    const { delay } = this.settings;
    if (typeof delay === 'number') return delay;
    // A percentile delay is at least 1 ms: at 0 every call would be hedged, however fast.
    if (typeof delay === 'string')
      return Math.max(1, this.latencies.percentile(Number(delay.slice(1))) ?? DEFAULT_DELAY);
    const ms = toMilliseconds(await delay({ context, attemptNumber: runners.length }));
    return ms < 0 ? Infinity : ms;
  }

  /**
   * Records the primary's latency. One that lost counts with its time so far: leaving the slow ones
   * out would shrink the delay without end.
   */
  private measure({ runners: [primary] }: Race): void {
    if (typeof this.settings.delay !== 'string' || !primary || primary.outcome?.ok === false)
      return;
    this.latencies.add((primary.endedAt ?? this.host.clock.now()) - primary.startedAt);
  }
}

/** With propagation: a pipeline inside this one, or the service itself, has already tried again. */
function wasRetriedInside({ call: { nesting }, outcome }: Finished): boolean {
  return (
    nesting?.propagation.retries === true && (nesting.isSpent(outcome) || forbidsRetry(outcome))
  );
}

export const hedging = strategyType({
  kind: 'hedging',
  name: 'Hedging',
  schema: hedgingSchema,
  traits: { startsAttempts: true },
  traitsFor: ({ budget, delay }) => ({
    repeats: true,
    ...budgetTraits(budget),
    // A percentile follows the latencies of its own partition.
    ...(typeof delay === 'string' && { partitioned: true }),
  }),
  review: reviewHedging,
  create: (settings, host, previous: Hedging | undefined) => new Hedging(settings, host, previous),
});
