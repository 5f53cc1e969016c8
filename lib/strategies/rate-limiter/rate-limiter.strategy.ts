import type { Context } from '../../core/context.js';
import { RateLimiterRejectedError, type RejectionReason } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import { limiterTraits } from '../../core/limits/queue-options.js';
import type { Answer } from '../../core/limits/wait-queue.js';
import { termsOf } from '../../core/store/peers.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { Permits } from './permits.js';
import {
  rateLimiterSchema,
  type RateLimiterSettings,
  reviewRateLimiter,
} from './rate-limiter.options.js';
import { SharedPermits } from './shared/shared-permits.js';

class RateLimiter implements StrategyInstance {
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

  execute(next: Next<Context>, context: Context): Promise<unknown> {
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
    next: Next<Context>,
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
    host.emit('OnRateLimiterRejected', 'Error', context, { retryAfter, reason });
    void host.notify(this.settings.onRejected, { context, retryAfter });
    return host.refuse(
      new RateLimiterRejectedError({ pipeline: host.pipeline, retryAfter, reason }),
      context,
    );
  }
}

class SharedRateLimiter extends RateLimiter {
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

  override execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.after(this.shared.take(context), this.shared, next, context);
  }

  dispose(): void {
    this.shared.retire();
  }
}

export const rateLimiter = strategyType({
  kind: 'rateLimiter',
  name: 'RateLimiter',
  schema: rateLimiterSchema,
  traits: { waits: true },
  traitsFor: (settings) => {
    const burst = settings.algorithm === 'token-bucket' ? (settings.burst ?? 'default') : undefined;
    const terms = termsOf({ ...settings, burst }, 'algorithm', 'permitLimit', 'window', 'burst');
    return limiterTraits(settings, terms);
  },
  review: reviewRateLimiter,
  create: (settings, host, previous: RateLimiter | undefined) => {
    if (settings.shared) return new SharedRateLimiter(settings, host, previous);
    if (previous instanceof SharedRateLimiter) previous.dispose();
    return new RateLimiter(settings, host, previous);
  },
});
