import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import { type EndedAttempt, RepeatPolicy } from '../../core/limits/repeat-policy.js';
import { rejection, unwrap } from '../../core/outcome.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { DEFAULT_DELAY, type HedgingSettings, type OnHedgingArguments } from './hedging.options.js';
import { Latencies } from './latencies.js';
import { type Finished, Race } from './race.js';

const AS_HEDGE = { start: 'hedge' } as const;

/** How a try at starting a hedge went. */
type Launch = 'started' | 'declined' | 'over-budget';

export class Hedging implements StrategyInstance {
  private readonly policy: RepeatPolicy;
  private readonly latencies: Latencies;

  constructor(
    private readonly settings: HedgingSettings,
    private readonly host: Host,
    previous: Hedging | undefined,
  ) {
    this.policy = new RepeatPolicy(settings, 'replace', host, previous?.policy);
    this.latencies = previous?.latencies ?? new Latencies(host.clock);
  }

  async execute(next: Next, context: Context): Promise<unknown> {
    this.policy.countCall();
    const race = new Race(context, this.host.clock);
    let winner: Finished | undefined;
    try {
      race.start(race.nextAttempt(), next);
      winner = await this.decide(race, next);
      return unwrap(winner.outcome);
    } finally {
      if (winner) this.measure(race);
      race.end(winner);
    }
  }

  retention(): Retention {
    return this.latencies.isEmpty ? this.policy.retention() : 'recent';
  }

  /** The first attempt with an answer wins. When all have failed, the primary's failure stands. */
  private async decide(race: Race, next: Next): Promise<Finished> {
    const { context, attempts } = race;
    let last: Launch = 'started';
    let isAllowed = true;
    while (race.isOpen) {
      const mayHedge = isAllowed && attempts.length <= this.settings.maxHedgedAttempts;
      const isDue = mayHedge && context.mayRepeat(undefined, AS_HEDGE);
      const delay = isDue ? await this.delayOf(race) : Infinity;
      // After a skipped hedge, wait for an attempt to finish: with no delay the loop would spin,
      // and polling a spent budget would flood the log in an outage.
      const onFailureOnly = last === 'over-budget' || (last === 'declined' && delay === 0);
      const finished = await race.nextFinished(onFailureOnly ? Infinity : delay);
      context.throwIfAborted();
      if (finished && race.isOpen && this.policy.isOwnDoing(ended(finished))) continue;
      if (finished && !(await this.hasFailed(finished))) return finished;
      isAllowed &&= context.mayRepeat(finished?.outcome, AS_HEDGE);
      if (mayHedge && isAllowed) last = await this.hedge(race, next);
    }
    const all = attempts as [Finished, ...Finished[]];
    // Of a call that is unsafe to repeat, only the last attempt can have had an effect.
    if (!context.mayRepeat()) return all.at(-1) as Finished;
    return all.find((it) => !this.policy.isOwnDoing(ended(it))) ?? all[0];
  }

  private async hasFailed(finished: Finished): Promise<boolean> {
    const attempt = ended(finished);
    const failed = await this.policy.hasFailed(attempt);
    finished.parent.throwIfAborted();
    if (failed || this.host.tracing) this.policy.report(attempt, failed);
    return failed;
  }

  private async hedge(race: Race, next: Next): Promise<Launch> {
    const { context } = race;
    const actionContext = race.nextAttempt();
    const { attemptNumber } = actionContext;
    const args = { context, primaryContext: context, actionContext, attemptNumber };
    let action: Next | undefined;
    try {
      action = this.settings.actionGenerator ? await this.generate(args, next) : next;
    } catch (error) {
      race.start(actionContext, () => rejection(error));
      return 'started';
    }
    context.throwIfAborted();
    // An attempt that ended while a callback was awaited may be the answer, so it is judged first.
    if (!action || race.unjudged()) return 'declined';
    if (!this.policy.trySpend(context, attemptNumber)) return 'over-budget';
    this.host.emit('OnHedging', 'Warning', context, { attemptNumber });
    void this.host.notify(this.settings.onHedging, args);
    race.start(actionContext, action);
    return 'started';
  }

  private async generate(
    args: OnHedgingArguments & { actionContext: Context },
    next: Next,
  ): Promise<Next | undefined> {
    const callback = (): Promise<unknown> => next(args.actionContext);
    const action = await this.settings.actionGenerator?.({ ...args, callback });
    return action ? (context) => context.attemptWith(action) : undefined;
  }

  private async delayOf({ context, attempts }: Race): Promise<number> {
    const { delay } = this.settings;
    if (typeof delay === 'number') return delay;
    // A percentile delay is at least 1 ms: at 0 every call would be hedged, however fast.
    if (typeof delay === 'string')
      return Math.max(1, this.latencies.percentile(Number(delay.slice(1))) ?? DEFAULT_DELAY);
    const ms = toMilliseconds(await delay({ context, attemptNumber: attempts.length }));
    return ms < 0 ? Infinity : ms;
  }

  /**
   * Records the primary's latency. One that lost counts with its time so far: leaving the slow ones
   * out would shrink the delay without end.
   */
  private measure({ attempts: [primary] }: Race): void {
    if (typeof this.settings.delay !== 'string' || !primary || primary.outcome?.ok === false)
      return;
    this.latencies.add((primary.endedAt ?? this.host.clock.now()) - primary.startedAt);
  }
}

function ended(context: Finished): EndedAttempt {
  const { outcome, attemptNumber, startedAt, endedAt = startedAt } = context;
  return { context, outcome, attemptNumber, duration: endedAt - startedAt };
}
