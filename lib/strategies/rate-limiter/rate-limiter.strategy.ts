import type { Context } from '../../core/context.js';
import { RateLimiterRejectedError, type RejectionReason } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import { afterWait, type WaitEnd } from '../../core/limits/wait-queue.js';
import { rejection } from '../../core/outcome.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { Permits } from './permits.js';
import type { RateLimiterSettings } from './rate-limiter.options.js';
import { SharedPermits } from './shared/shared-permits.js';

export class RateLimiter implements StrategyInstance {
  private readonly permits: Permits;
  private readonly shared: SharedPermits | undefined = undefined;

  constructor(
    private readonly settings: RateLimiterSettings,
    private readonly host: Host,
    previous: RateLimiter | undefined,
  ) {
    this.permits = previous?.permits.reconfigure(settings) ?? new Permits(settings, host);
    if (!settings.shared) previous?.dispose();
    else
      this.shared =
        previous?.shared?.reconfigure(settings) ?? new SharedPermits(settings, host, this.permits);
  }

  get usage(): LimitUsage {
    const queued = this.permits.queue.size + (this.shared?.queue.backlog ?? 0);
    return { limit: this.settings.permitLimit, taken: this.permits.spent, queued };
  }

  get waitingSince(): number | undefined {
    return this.permits.queue.waitingSince ?? this.shared?.queue.waitingSince;
  }

  execute(next: Next, context: Context): Promise<unknown> {
    const { permits, shared, settings } = this;
    const { queue } = permits;
    if (shared) return this.after(shared.take(context), next, context);
    if (!permits.tryTake()) return this.after(queue.join(context, settings), next, context);
    if (queue.handingOver) return this.after(queue.nextTurn(), next, context);
    return queue.run(next, context, settings);
  }

  retention(): Retention {
    return this.permits.spent > 0 ? 'recent' : 'idle';
  }

  dispose(): void {
    this.shared?.retire();
  }

  private after(waiting: Promise<WaitEnd>, next: Next, context: Context): Promise<unknown> {
    const permits = this.shared ?? this.permits;
    const start = (): Promise<unknown> => permits.queue.start(next, context, this.settings);
    return afterWait(waiting, start, (reason) => this.refuse(context, reason, permits.wait));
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
