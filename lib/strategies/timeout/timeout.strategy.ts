import { Deadline, type TimeLimit } from '../../core/cancellation/deadline.js';
import type { Context } from '../../core/context.js';
import { TimeoutRejectedError } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { TimerQueue } from '../../core/time/timer-queue.js';
import { valueOf } from '../../core/util/values.js';
import type { TimeoutSettings } from './timeout.options.js';

export class Timeout implements StrategyInstance {
  private readonly fixed: TimeLimit | undefined;

  constructor(
    private readonly settings: TimeoutSettings,
    private readonly host: Host,
  ) {
    const { timeout } = settings;
    this.fixed =
      typeof timeout === 'number' ? this.limit(timeout, new TimerQueue(timeout)) : undefined;
  }

  execute(next: Next, context: Context): Promise<unknown> {
    return this.fixed ? within(this.fixed, next, context) : this.withinGenerated(next, context);
  }

  private async withinGenerated(next: Next, context: Context): Promise<unknown> {
    const ms = toMilliseconds(await valueOf(this.settings.timeout, { context }));
    return within(this.limit(ms, undefined), next, context);
  }

  private limit(timeout: number, queue: TimerQueue | undefined): TimeLimit {
    const { host, settings } = this;
    return {
      ms: timeout,
      clock: host.clock,
      queue,
      expired(deadline, context) {
        const error = new TimeoutRejectedError({ timeout, pipeline: host.pipeline });
        deadline.abort(error);
        // Only the abort finds out where the attempt was.
        Object.assign(error, { queued: deadline.queued, queueTime: deadline.queueTime });
        host.emit('OnTimeout', 'Error', context, { timeout });
        void host.notify(settings.onTimeout, { context, timeout });
      },
    };
  }
}

function within(limit: TimeLimit, next: Next, context: Context): Promise<unknown> {
  if (limit.ms <= 0 || limit.ms === Infinity) return next(context);
  const deadline = new Deadline(limit, context.cancellation);
  return deadline.run(next, context.under(deadline));
}
