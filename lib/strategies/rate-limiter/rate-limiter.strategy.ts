import type { Context } from '../../core/context.js';
import { RateLimiterRejectedError, type RejectionReason } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import type { Answer } from '../../core/limits/wait-queue.js';
import { rejection } from '../../core/outcome.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { Permits } from './permits.js';
import type { RateLimiterSettings } from './rate-limiter.options.js';
import { SharedPermits } from './shared/shared-permits.js';

export class RateLimiter implements StrategyInstance {
  protected readonly permits: Permits;

  constructor(
    protected readonly settings: RateLimiterSettings,
    private readonly host: Host,
    previous: RateLimiter | undefined,
  ) {
    this.permits = previous?.permits.reconfigure(settings) ?? new Permits(settings, host);
  }

  get usage(): LimitUsage {
    return { limit: this.settings.permitLimit, taken: this.permits.spent, queued: this.queued };
  }

  get waitingSince(): number | undefined {
    return this.permits.queue.waitingSince;
  }

  protected get queued(): number {
    return this.permits.queue.size;
  }

  execute(next: Next, context: Context): Promise<unknown> {
    const { permits, settings } = this;
    const { queue } = permits;
    if (!permits.tryTake())
      return this.after(queue.join(context, settings), permits, next, context);
    if (queue.handingOver) return this.after(queue.nextTurn(), permits, next, context);
    return queue.run(next, context, settings);
  }

  retention(): Retention {
    return this.permits.spent > 0 ? 'recent' : 'idle';
  }

  protected after(
    waiting: Promise<Answer>,
    permits: Permits | SharedPermits,
    next: Next,
    context: Context,
  ): Promise<unknown> {
    return waiting.then((answer) => {
      if (!answer) return permits.queue.start(next, context, this.settings);
      return typeof answer === 'function' ? answer() : this.refuse(context, answer, permits.wait);
    });
  }

  private refuse(context: Context, reason: RejectionReason, wait: number): Promise<never> {
    const { host } = this;
    const retryAfter = wait === Infinity ? undefined : Math.ceil(wait);
    const error = new RateLimiterRejectedError({ pipeline: host.pipeline, retryAfter, reason });
    host.refuse(error, context);
    void host.notify(this.settings.onRejected, { context, retryAfter });
    return rejection(error);
  }
}

export class SharedRateLimiter extends RateLimiter {
  private readonly shared: SharedPermits;

  constructor(settings: RateLimiterSettings, host: Host, previous: RateLimiter | undefined) {
    super(settings, host, previous);
    this.shared =
      previous instanceof SharedRateLimiter
        ? previous.shared.reconfigure(settings)
        : new SharedPermits(settings, host, this.permits);
  }

  override get waitingSince(): number | undefined {
    return super.waitingSince ?? this.shared.queue.waitingSince;
  }

  protected override get queued(): number {
    return super.queued + this.shared.queue.backlog;
  }

  override execute(next: Next, context: Context): Promise<unknown> {
    return this.after(this.shared.take(context), this.shared, next, context);
  }

  dispose(): void {
    this.shared.retire();
  }
}
