import { Deadline, type TimeLimit } from '../../core/cancellation/deadline.js';
import type { Context } from '../../core/context.js';
import { TimeoutRejectedError } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { scheduleExpiry } from '../../core/time/after-arrived-io.js';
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
    const { fixed, settings } = this;
    const work = fixed ? within(fixed, next, context) : this.withinGenerated(next, context);
    const { idleTimeout } = settings;
    return idleTimeout && context.streams ? this.limitStalls(work, idleTimeout, context) : work;
  }

  private async limitStalls(
    work: Promise<unknown>,
    timeout: number,
    context: Context,
  ): Promise<unknown> {
    const first = await work;
    const { clock, pipeline } = this.host;
    const stalled = (fail: (error: unknown) => void): void => {
      const error = new TimeoutRejectedError({ timeout, pipeline });
      error.message += ' without the next item of the stream';
      this.announce(timeout, context);
      fail(error);
    };
    if (timeout < Infinity)
      context.followStream({
        waiting: (fail) => scheduleExpiry(clock, timeout, () => stalled(fail)),
      });
    return first;
  }

  private announce(timeout: number, context: Context): void {
    this.host.emit('OnTimeout', 'Error', context, { timeout });
    void this.host.notify(this.settings.onTimeout, { context, timeout });
  }

  private async withinGenerated(next: Next, context: Context): Promise<unknown> {
    const ms = toMilliseconds(await valueOf(this.settings.timeout, { context }));
    return within(this.limit(ms, undefined), next, context);
  }

  private limit(timeout: number, queue: TimerQueue | undefined): TimeLimit {
    const { host } = this;
    return {
      ms: timeout,
      clock: host.clock,
      queue,
      expired: (deadline, context) => {
        const error = new TimeoutRejectedError({ timeout, pipeline: host.pipeline });
        deadline.abort(error);
        // Only the abort finds out where the attempt was.
        Object.assign(error, { queued: deadline.queued, queueTime: deadline.queueTime });
        this.announce(timeout, context);
      },
    };
  }
}

function within(limit: TimeLimit, next: Next, context: Context): Promise<unknown> {
  if (limit.ms <= 0 || limit.ms === Infinity) return next(context);
  const deadline = new Deadline(limit, context.cancellation);
  return deadline.run(next, context.under(deadline));
}
