import type { Context } from '../../core/context.js';
import { BulkheadRejectedError, type RejectionReason } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import { letPass } from '../../core/limits/observing.js';
import { allowsReentry, holding, lendToReader } from '../../core/limits/reentry.js';
import { afterWait, type WaitEnd } from '../../core/limits/wait-queue.js';
import { rejection } from '../../core/outcome.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { AdaptiveSlots } from './adaptive-slots.js';
import type { BulkheadSettings } from './bulkhead.options.js';
import { HeldSlot } from './held-slot.js';
import { SharedSlots } from './shared-slots.js';
import { Slots } from './slots.js';

/** Outside a timeout, a slot is free at the timeout. Inside one, `next` waits for abandoned work. */
const UNLESS_ABANDONED = { abandoned: false };

export class Bulkhead implements StrategyInstance {
  private readonly slots: Slots;
  private readonly shared: SharedSlots | undefined = undefined;
  private readonly adaptive: AdaptiveSlots | undefined = undefined;

  constructor(
    private readonly settings: BulkheadSettings,
    private readonly host: Host,
    previous: Bulkhead | undefined,
  ) {
    const { permitLimit, adaptive } = settings;
    this.slots = previous?.slots ?? new Slots(permitLimit, host);
    if (adaptive) {
      const range = { ...adaptive, permitLimit };
      this.adaptive =
        previous?.adaptive?.review(range) ?? new AdaptiveSlots(range, this.slots, host.clock);
    } else {
      previous?.adaptive?.retire();
      this.slots.resize(permitLimit);
    }
    if (!settings.shared) previous?.shared?.retire();
    else
      this.shared =
        previous?.shared?.reconfigure(settings) ?? new SharedSlots(settings, host, this.slots);
  }

  get usage(): LimitUsage {
    const { limit, taken, queue } = this.slots;
    return { limit, taken, queued: queue.size + (this.shared?.queue.backlog ?? 0) };
  }

  get waitingSince(): number | undefined {
    return this.slots.queue.waitingSince ?? this.shared?.queue.waitingSince;
  }

  execute(next: Next, context: Context): Promise<unknown> {
    if (!allowsReentry(context)) return this.take(next, context);
    const { slots } = this;
    const { queue } = this.shared ?? slots;
    const held = HeldSlot.around(context, slots);
    if (held?.tryEnter()) return this.hold('run', next, context, held);

    const result = this.take(next, context);
    const shortcut = queue.shortcutFor(context);
    if (!shortcut) return result;
    HeldSlot.offer(context, slots, (outer) =>
      shortcut(() => this.hold('start', next, context, outer)),
    );
    return result;
  }

  retention(): Retention {
    if (this.slots.taken > 0) return 'busy';
    return this.adaptive?.limit.isLowered ? 'recent' : 'idle';
  }

  private take(next: Next, context: Context): Promise<unknown> {
    const { slots, shared, settings } = this;
    const { queue } = slots;
    if (shared) return this.after(shared.take(context), next, context);
    this.adaptive?.review();
    if (!slots.tryTake()) return this.after(queue.join(context, settings), next, context);
    if (queue.handingOver) return this.after(queue.nextTurn(), next, context);
    return this.hold('run', next, context);
  }

  private after(waiting: Promise<WaitEnd>, next: Next, context: Context): Promise<unknown> {
    const start = (): Promise<unknown> => this.hold('start', next, context);
    return afterWait(waiting, start, (reason) => this.refuse(next, context, reason));
  }

  /**
   * An abort does not free the slot: work that ignores its signal still loads the dependency.
   * @param how `start` for a call that has waited.
   */
  private hold(
    how: 'run' | 'start',
    next: Next,
    context: Context,
    outer?: HeldSlot,
  ): Promise<unknown> {
    const pool = this.shared ?? this.slots;
    const held = allowsReentry(context)
      ? (outer?.passOn(context) ?? new HeldSlot(pool.free))
      : undefined;
    const inner = held ? holding(context, this.slots, held) : context;
    if (held && context.streams) lendToReader(context, this.slots, held);
    const free = held ? held.end : pool.free;
    const { adaptive, settings } = this;
    if (adaptive && !outer)
      return adaptive.follow(() => pool.queue[how](next, inner, settings), context, free);
    const work = pool.queue[how](next, inner, settings);
    work.then(() => context.afterWork(free, UNLESS_ABANDONED), free);
    return work;
  }

  private refuse(next: Next, context: Context, reason: RejectionReason): Promise<unknown> {
    const { host, settings } = this;
    if (settings.observeOnly) return letPass('BULKHEAD_FULL', host, next, context, settings);
    const error = new BulkheadRejectedError({ pipeline: host.pipeline, reason });
    host.refuse(error, context);
    void host.notify(settings.onRejected, { context });
    return rejection(error);
  }
}
