import type { Cancellation } from '../core/cancellation/cancellation.js';
import { Deadline } from '../core/cancellation/deadline.js';
import type { Context } from '../core/context.js';
import { Host } from '../core/host.js';
import type { CheckedStrategy } from '../core/strategy.js';
import { type Clock, systemClock } from '../core/time/clock.js';
import { Engine, type Layout } from '../pipeline/run/engine.js';
import { SkippingClock } from './skipping-clock.js';

/** Strategies whose timers only hold a call back. Those of the others race against the work. */
const WAITING_KINDS = ['retry', 'chaos', 'rateLimiter'];
const TIMEOUT_KINDS = ['timeout', 'totalTimeout'];

/**
 * For timeouts, which must not see the waits that other calls skip. It is not `systemClock` itself,
 * so that each deadline keeps a timer of its own and can be brought forward.
 */
const realTime: Clock = {
  now: () => systemClock.now(),
  schedule: (callback, ms) => systemClock.schedule(callback, ms),
};

/** The running timeouts around a piece of work. */
function deadlinesAround(cancellation: Cancellation | undefined): Deadline[] {
  if (!cancellation || cancellation.timeLeft() === Infinity) return [];
  const outer = deadlinesAround(cancellation['parent']);
  const isOurs = cancellation instanceof Deadline && cancellation['limit'].clock === realTime;
  return isOurs ? [cancellation, ...outer] : outer;
}

/** Counts a skipped wait against the timeouts of the call that waited, as if it had taken place. */
class SkippingHost extends Host {
  override named(strategy: string): Host {
    return new SkippingHost(this.services, this.pipeline, strategy, this.partition);
  }

  override async wait(ms: number, context: Context): Promise<boolean> {
    const deadlines = deadlinesAround(context.cancellation).sort((a, b) => a.dueAt - b.dueAt);
    const [nearest] = deadlines;
    const skipped = Math.min(ms, nearest ? Math.max(0, nearest.dueAt - realTime.now()) : ms);
    if (!(await super.wait(skipped, context))) return false;
    for (const deadline of deadlines) deadline.dueAt -= skipped;
    if (skipped < ms && nearest && !nearest.aborted) nearest.expire();
    context.throwIfAborted();
    return true;
  }
}

/** Gives each kind of strategy the clock that lets a test run without waiting. */
export class NoWaiting {
  private readonly skipping = new SkippingClock();
  /** A strategy that keeps its identity keeps its state. */
  private readonly adapted = new WeakMap<CheckedStrategy, CheckedStrategy>();

  /** For the other strategies: breaks and cache entries age with skipped waits; timers are real. */
  readonly clock: Clock = { ...realTime, now: () => this.skipping.now() };

  layout(resolved: Layout): Layout {
    const links = resolved.links.map((link) =>
      link instanceof Engine ? link : { ...link, strategy: this.adapt(link.strategy) },
    );
    return { ...resolved, links };
  }

  private adapt(strategy: CheckedStrategy): CheckedStrategy {
    const waits = WAITING_KINDS.includes(strategy.kind);
    if (!waits && !TIMEOUT_KINDS.includes(strategy.kind)) return strategy;
    const [HostType, clock] = waits ? [SkippingHost, this.skipping] : [Host, realTime];
    const adapted = this.adapted.get(strategy) ?? {
      ...strategy,
      create: ({ services, pipeline, strategy: name, partition, stateName }, previous) =>
        strategy.create(
          new HostType({ ...services, clock }, pipeline, name, partition, stateName),
          previous,
        ),
    };
    this.adapted.set(strategy, adapted);
    return adapted;
  }
}
