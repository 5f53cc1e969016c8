import type { Context } from '../../core/context.js';
import { RateLimiterRejectedError } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { Permits } from './permits.js';
import {
  rateLimiterSchema,
  type RateLimiterSettings,
  reviewRateLimiter,
} from './rate-limiter.options.js';
import { SharedPermits } from './shared-permits.js';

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

  protected get queued(): number {
    return this.permits.queue.size;
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    const { queue } = this.permits;
    if (this.permits.tryTake()) {
      return queue.handingOver ? queue.nextTurn().then(() => next(context)) : next(context);
    }
    return queue
      .join(context, this.settings)
      .then((admitted) => (admitted ? next(context) : this.refuse(context)));
  }

  retention(): Retention {
    return this.permits.spent > 0 ? 'recent' : 'idle';
  }

  protected refuse(context: Context, wait = this.permits.wait): Promise<never> {
    const retryAfter = wait === Infinity ? undefined : Math.ceil(wait);
    this.host.emit('OnRateLimiterRejected', 'Error', context, { retryAfter });
    void this.host.notify(this.settings.onRejected, { context, retryAfter });
    return this.host.refuse(
      new RateLimiterRejectedError({ pipeline: this.host.pipeline, retryAfter }),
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

  protected override get queued(): number {
    return super.queued + this.shared.queue.size;
  }

  override execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.shared
      .take(context)
      .then((admitted) => (admitted ? next(context) : this.refuse(context, this.shared.wait)));
  }
}

export const rateLimiter = strategyType({
  kind: 'rateLimiter',
  name: 'RateLimiter',
  schema: rateLimiterSchema,
  traits: { waits: true },
  traitsFor: ({ shared }) => ({ partitioned: true, sharedBy: shared ? 'shared' : undefined }),
  review: reviewRateLimiter,
  create: (settings, host, previous: RateLimiter | undefined) =>
    new (settings.shared ? SharedRateLimiter : RateLimiter)(settings, host, previous),
});
