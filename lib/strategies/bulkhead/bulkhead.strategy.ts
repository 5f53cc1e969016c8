import type { Context } from '../../core/context.js';
import { BulkheadRejectedError, type RejectionReason } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import { limiterTraits, reviewQueue } from '../../core/limits/queue-options.js';
import type { Answer } from '../../core/limits/wait-queue.js';
import { termsOf } from '../../core/store/peers.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { bulkheadSchema, type BulkheadSettings } from './bulkhead.options.js';
import { SharedSlots } from './shared-slots.js';
import { Slots } from './slots.js';

class Bulkhead implements StrategyInstance {
  protected readonly slots: Slots;

  constructor(
    protected readonly settings: BulkheadSettings,
    private readonly host: Host,
    previous: Bulkhead | undefined,
  ) {
    this.slots =
      previous?.slots.resize(settings.permitLimit) ?? new Slots(settings.permitLimit, host);
  }

  get usage(): LimitUsage {
    return { limit: this.settings.permitLimit, taken: this.slots.taken, queued: this.queued };
  }

  get waitingSince(): number | undefined {
    return this.slots.queue.waitingSince;
  }

  protected get queued(): number {
    return this.slots.queue.size;
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    const { slots, settings } = this;
    const { queue } = slots;
    if (!slots.tryTake()) return this.after(queue.join(context, settings), slots, next, context);
    if (queue.handingOver) return this.after(queue.nextTurn(), slots, next, context);
    return hold(queue.run(next, context, settings), context, slots.free);
  }

  retention(): Retention {
    return this.slots.taken > 0 ? 'busy' : 'idle';
  }

  protected after(
    waiting: Promise<Answer>,
    { queue, free }: Slots | SharedSlots,
    next: Next<Context>,
    context: Context,
  ): Promise<unknown> {
    return waiting.then((answer) => {
      if (!answer) return hold(queue.start(next, context, this.settings), context, free);
      return typeof answer === 'function' ? answer() : this.refuse(context, answer);
    });
  }

  private refuse(context: Context, reason: RejectionReason): Promise<never> {
    const { host } = this;
    host.emit('OnBulkheadRejected', 'Error', context, { reason });
    void host.notify(this.settings.onRejected, { context });
    return host.refuse(new BulkheadRejectedError({ pipeline: host.pipeline, reason }), context);
  }
}

/** An abort does not free the slot: work that ignores its signal still loads the dependency. */
function hold(work: Promise<unknown>, context: Context, free: () => void): Promise<unknown> {
  work.then(context.call.streams ? () => context.call.afterWork(context, free) : free, free);
  return work;
}

class SharedBulkhead extends Bulkhead {
  readonly shared: SharedSlots;

  constructor(settings: BulkheadSettings, host: Host, previous: Bulkhead | undefined) {
    super(settings, host, previous);
    this.shared =
      previous instanceof SharedBulkhead
        ? previous.shared.reconfigure(settings)
        : new SharedSlots(settings, host, this.slots);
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
}

export const bulkhead = strategyType({
  kind: 'bulkhead',
  name: 'Bulkhead',
  schema: bulkheadSchema,
  traitsFor: (settings) => limiterTraits(settings, termsOf(settings, 'permitLimit')),
  review: (settings) => ({ alone: () => reviewQueue(settings) }),
  create: (settings, host, previous: Bulkhead | undefined) => {
    if (settings.shared) return new SharedBulkhead(settings, host, previous);
    if (previous instanceof SharedBulkhead) previous.shared.retire();
    return new Bulkhead(settings, host, previous);
  },
});
