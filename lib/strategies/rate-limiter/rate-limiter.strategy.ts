import type { Context } from '../../core/context.js';
import { RateLimiterRejectedError, type RejectionReason } from '../../core/errors.js';
import { isRefusal } from '../../core/failure/causes.js';
import type { Host } from '../../core/host.js';
import { checkCost } from '../../core/limits/cost.js';
import { letPass } from '../../core/limits/observing.js';
import { afterWait, type WaitEnd } from '../../core/limits/wait-queue.js';
import { promiseOf, rejection, whenSettled } from '../../core/outcome.js';
import { joinPath } from '../../core/schema/check.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { valueOf, withValue } from '../../core/util/values.js';
import { Charge } from './charge.js';
import { Permits } from './permits.js';
import { checkLimit, withLimit } from './plan.js';
import { longestPause, type RateLimiterSettings } from './rate-limiter.options.js';
import { SharedPermits } from './shared/shared-permits.js';

export class RateLimiter implements StrategyInstance {
  private readonly permits: Permits;
  private readonly shared: SharedPermits | undefined = undefined;
  /** Whether it must learn something about a call before it takes a permit, or after. */
  private readonly looksAtCalls: boolean;
  /** What `permitLimitFor` gave last. */
  private ownLimit: number | undefined;
  /** A plan that arrives after a reload must not bring the old settings back. */
  private isReplaced = false;

  constructor(
    private readonly settings: RateLimiterSettings,
    private readonly host: Host,
    previous: RateLimiter | undefined,
  ) {
    const { cost, permitLimitFor, pauseOnThrottle } = settings;
    this.looksAtCalls = cost !== undefined || Boolean(permitLimitFor ?? pauseOnThrottle);
    if (previous) previous.isReplaced = true;
    this.ownLimit = permitLimitFor && previous?.ownLimit;
    const limits = withLimit(settings, this.ownLimit ?? settings.permitLimit);
    this.permits = previous?.permits.reconfigure(limits) ?? new Permits(limits, host);
    if (!settings.shared) previous?.dispose();
    else
      this.shared =
        previous?.shared?.reconfigure(limits) ?? new SharedPermits(limits, host, this.permits);
  }

  get usage(): LimitUsage {
    const { queue, limits, spent } = this.permits;
    const queued = queue.size + (this.shared?.queue.backlog ?? 0);
    return { limit: limits.permitLimit, taken: spent, queued };
  }

  get waitingSince(): number | undefined {
    return this.permits.queue.waitingSince ?? this.shared?.queue.waitingSince;
  }

  execute(next: Next, context: Context): Promise<unknown> {
    if (!this.looksAtCalls) return this.take(next, context, undefined);
    const { cost, permitLimitFor } = this.settings;
    const { partition } = this.host;
    return promiseOf(() => {
      const plan = partition === undefined ? undefined : permitLimitFor?.({ partition, context });
      return withValue(plan, (limit) =>
        withValue(valueOf(cost, { context }), (price) => this.charge(next, context, limit, price)),
      );
    }, undefined);
  }

  retention(): Retention {
    if (this.permits.pause.left > 0) return 'busy';
    return this.permits.spent > 0 ? 'recent' : 'idle';
  }

  dispose(): void {
    this.shared?.retire();
  }

  private charge(next: Next, context: Context, limit: unknown, cost: unknown): Promise<unknown> {
    const { permits, settings } = this;
    context.throwIfAborted();
    const charge =
      settings.cost === undefined
        ? undefined
        : new Charge(Math.ceil(checkCost(cost, this.pathTo('cost'))));
    if (!this.follow(limit) || permits.neverFits(charge)) {
      const needs = `a cost of ${permits.costOf(charge)} can never fit`;
      return this.refuse(next, context, 'queue-full', Infinity, needs);
    }

    const inner = charge ? context.hearingCosts((used) => this.correct(charge, used)) : context;
    return whenSettled(this.take(next, inner, charge), (outcome) => {
      if (charge?.isCorrected === false && !outcome.ok && isRefusal(outcome.error))
        this.correct(charge, 0);
      if (settings.pauseOnThrottle && permits.pause.hear(outcome, context, longestPause(settings)))
        this.shared?.announcePause();
    });
  }

  /** Applies what `permitLimitFor` has given. Gives false for a limit of 0. */
  private follow(given: unknown): boolean {
    const isUsual = given === undefined || given === null;
    const limit = isUsual ? undefined : checkLimit(given, this.pathTo('permitLimitFor'));
    if (limit === 0 || limit === this.ownLimit || this.isReplaced) return limit !== 0;
    this.ownLimit = limit;
    const limits = withLimit(this.settings, limit ?? this.settings.permitLimit);
    this.permits.reconfigure(limits);
    this.shared?.reconfigure(limits);
    return true;
  }

  private correct(charge: Charge, used: number): void {
    const { permits, shared } = this;
    if (charge.at === undefined || permits.limits.cost === undefined) return;
    const change = charge.correctTo(used, permits.limits.permitLimit);
    if (change === 0) return;
    permits.correct(charge.at, change);
    shared?.correct(charge, change);
  }

  private take(next: Next, context: Context, charge: Charge | undefined): Promise<unknown> {
    const { permits, shared, settings } = this;
    const { queue } = permits;
    let waiting: Promise<WaitEnd>;
    if (shared) waiting = shared.take(context, charge);
    else if (!permits.tryTake(context, charge)) waiting = queue.join(context, settings, charge);
    else if (queue.handingOver) waiting = queue.nextTurn();
    else return queue.run(next, context, settings);
    return this.after(waiting, next, context, charge);
  }

  private after(
    waiting: Promise<WaitEnd>,
    next: Next,
    context: Context,
    charge: Charge | undefined,
  ): Promise<unknown> {
    const permits = this.shared ?? this.permits;
    const { pause, neverFits } = this.permits;
    const refuse = (reason: RejectionReason): Promise<unknown> =>
      this.refuse(next, context, reason, neverFits(charge) ? Infinity : permits.waitFor(charge));
    const refuseUnlessSpared = (reason: RejectionReason): Promise<unknown> => {
      const mayWait = reason === 'queue-full' && !this.settings.observeOnly;
      if (!mayWait || !pause.spares(context)) return refuse(reason);
      // A real timer may fire a moment early.
      const waited = this.host.wait(pause.left + 1, context);
      return waited.then((ok) => (ok ? this.take(next, context, charge) : refuse('closing')));
    };
    const start = (): Promise<unknown> => permits.queue.start(next, context, this.settings);
    return afterWait(waiting, start, refuseUnlessSpared);
  }

  private refuse(
    next: Next,
    context: Context,
    reason: RejectionReason,
    wait: number,
    because?: string,
  ): Promise<unknown> {
    const { host, settings } = this;
    if (settings.observeOnly) return letPass('RATE_LIMITED', host, next, context, settings);
    const { pipeline } = host;
    const retryAfter = wait === Infinity ? undefined : Math.ceil(wait);
    const isPaused = because === undefined && this.permits.pause.left > 0;
    const isSpent = !isPaused && (reason === 'queue-full' || reason === 'wait-too-long');
    const httpStatus = isSpent ? settings.httpStatus : undefined;
    const error = new RateLimiterRejectedError({ pipeline, retryAfter, reason, httpStatus });
    if (because) error.message += `: ${because}`;
    if (isPaused) error.message += ': the dependency has asked for a pause';
    host.refuse(error, context);
    void host.notify(settings.onRejected, { context, retryAfter });
    return rejection(error);
  }

  private pathTo(option: string): string {
    return joinPath(this.host.pipeline ?? '', ['rateLimiter', option]);
  }
}
