import { CallerCancellation } from '../core/cancellation/caller-signal.js';
import type { Cancellation } from '../core/cancellation/cancellation.js';
import { Deadline } from '../core/cancellation/deadline.js';
import type { Context } from '../core/context.js';
import { Host } from '../core/host.js';
import type { Outcome } from '../core/outcome.js';
import { RequestEnd } from '../core/propagation/request-end.js';
import type { Scope } from '../core/propagation/scope.js';
import type { CheckedStrategy } from '../core/strategy-type.js';
import { type Clock, scheduleCleanUp, systemClock } from '../core/time/clock.js';
import type { RequestsClock } from '../nest/propagation/requests.js';
import { SkippingClock } from './skipping-clock.js';

/**
 * The clock for timeouts, which must not see the waits that other calls skip. It is not
 * `systemClock` itself, so that each deadline keeps a timer of its own and can be brought forward.
 */
const realTime: Clock = {
  now: () => systemClock.now(),
  schedule: (callback, ms) => systemClock.schedule(callback, ms),
  scheduleCleanUp: (callback, ms) => scheduleCleanUp(systemClock, callback, ms),
};

type AnyDeadline = Deadline | RequestEnd;

/** The running timeouts around a piece of work, also those of the calls and request around its call. */
function deadlinesAround(
  cancellation: Cancellation | undefined,
  around: Scope | undefined,
): AnyDeadline[] {
  if (!cancellation || cancellation.timeLeft() === Infinity) return [];
  if (cancellation instanceof CallerCancellation)
    return deadlinesAround(around?.cancellation, around?.outer);
  const outer = deadlinesAround(cancellation.parent, around);
  const isOurs =
    (cancellation instanceof Deadline && cancellation.limit.clock === realTime) ||
    (cancellation instanceof RequestEnd && cancellation.clock === realTime);
  return isOurs ? [cancellation, ...outer] : outer;
}

/** Up to when, on the skipping clock, each deadline has been charged. Waits side by side count once. */
const chargedUntil = new WeakMap<AnyDeadline, number>();

function charge(deadline: AnyDeadline, start: number, ms: number): void {
  const from = Math.max(start, chargedUntil.get(deadline) ?? start);
  if (start + ms <= from) return;
  deadline.dueAt -= start + ms - from;
  chargedUntil.set(deadline, start + ms);
}

/** Counts a skipped wait against the timeouts of the call that waited, as if it had taken place. */
class SkippingHost extends Host {
  override named(strategy: string): Host {
    return new SkippingHost(this.services, this.pipeline, strategy, this.partition);
  }

  override async wait(ms: number, context: Context, outcome?: Outcome): Promise<boolean> {
    const deadlines = deadlinesAround(context.cancellation, context.call.nesting?.around);
    deadlines.sort((a, b) => a.dueAt - b.dueAt);
    const [nearest] = deadlines;
    const skipped = Math.min(ms, nearest ? Math.max(0, nearest.dueAt - realTime.now()) : ms);
    const start = this.clock.now();
    if (!(await super.wait(skipped, context, outcome))) return false;
    for (const deadline of deadlines) charge(deadline, start, skipped);
    if (skipped < ms && nearest && !nearest.aborted) nearest.expire();
    context.throwIfAborted();
    return true;
  }
}

type Create = CheckedStrategy['create'];

/** Gives each kind of strategy the clock that lets a test run without waiting. */
export class NoWaiting {
  private readonly skipping = new SkippingClock();
  private readonly hedges = new Set<{ dueAt: number; expire(): void }>();
  private readonly adapted = new WeakMap<Create, Create>();

  /**
   * The other strategies' clock: breaks and cache entries age with skipped waits; timers are real.
   */
  readonly clock: RequestsClock = {
    ...realTime,
    now: () => this.skipping.now(),
    forDeadlines: realTime,
  };

  /** Hedging's clock. Its timers are real, but `skipAhead` can bring them forward. */
  private readonly forHedges: Clock = {
    ...this.clock,
    schedule: (callback, ms) => {
      const cancel = (): void => (cancelTimer(), void this.hedges.delete(hedge));
      const hedge = { dueAt: realTime.now() + ms, expire: () => (cancel(), callback()) };
      const cancelTimer = realTime.schedule(hedge.expire, ms);
      this.hedges.add(hedge);
      return cancel;
    },
  };

  /**
   * Moves on to the next thing that could end a hang in any of these attempts: a timeout around one of
   * them, or a hedge. Gives false if there is none.
   */
  skipAhead(attempts: readonly Context[]): boolean {
    const deadlines = attempts.flatMap(({ cancellation, call }) =>
      deadlinesAround(cancellation, call.nesting?.around).filter(({ aborted }) => !aborted),
    );
    const timers = [...new Set(deadlines), ...this.hedges].sort((a, b) => a.dueAt - b.dueAt);
    const [next] = timers;
    if (!next) return false;
    const ms = Math.max(0, next.dueAt - realTime.now());
    for (const timer of timers) timer.dueAt -= ms;
    this.skipping.skip(ms);
    next.expire();
    return true;
  }

  adapt({ traits, create }: CheckedStrategy): Create {
    if (!traits.waits && !traits.setsDeadlines && !traits.overlapsAttempts) return create;
    const real = traits.overlapsAttempts ? this.forHedges : realTime;
    const [HostType, clock] = traits.waits ? [SkippingHost, this.skipping] : [Host, real];
    const adapted: Create =
      this.adapted.get(create) ??
      (({ services, pipeline, strategy, partition, stateName }, previous) =>
        create(
          new HostType({ ...services, clock }, pipeline, strategy, partition, stateName),
          previous,
        ));
    this.adapted.set(create, adapted);
    return adapted;
  }
}
