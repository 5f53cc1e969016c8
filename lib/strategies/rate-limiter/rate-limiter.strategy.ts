import type { Context } from '../../core/context.js';
import { RateLimiterRejectedError } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { Permits } from './permits.js';
import { rateLimiterSchema, type RateLimiterSettings } from './rate-limiter.options.js';

class RateLimiter implements StrategyInstance {
  private readonly permits: Permits;

  constructor(
    private readonly settings: RateLimiterSettings,
    private readonly host: Host,
    previous: RateLimiter | undefined,
  ) {
    this.permits = previous?.permits.reconfigure(settings) ?? new Permits(settings, host);
  }

  get queued(): number {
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

  private refuse(context: Context): Promise<never> {
    const { wait } = this.permits;
    const retryAfter = wait === Infinity ? undefined : Math.ceil(wait);
    this.host.emit('OnRateLimiterRejected', 'Error', context, { retryAfter });
    void this.host.notify(this.settings.onRejected, { context, retryAfter });
    return this.host.refuse(
      new RateLimiterRejectedError({ pipeline: this.host.pipeline, retryAfter }),
      context,
    );
  }
}

export const rateLimiter = strategyType({
  kind: 'rateLimiter',
  name: 'RateLimiter',
  schema: rateLimiterSchema,
  partitioned: () => true,
  create: (settings, host, previous: RateLimiter | undefined) =>
    new RateLimiter(settings, host, previous),
});
