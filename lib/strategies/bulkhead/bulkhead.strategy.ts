import type { Context } from '../../core/context.js';
import { BulkheadRejectedError } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import { reviewQueue } from '../../core/limits/wait-queue.js';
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

  protected get queued(): number {
    return this.slots.queue.size;
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    const { queue } = this.slots;
    if (this.slots.tryTake()) {
      return queue.handingOver
        ? queue.nextTurn().then(() => this.run(next, context))
        : this.run(next, context);
    }
    return queue
      .join(context, this.settings)
      .then((admitted) => (admitted ? this.run(next, context) : this.refuse(context)));
  }

  retention(): Retention {
    return this.slots.taken > 0 ? 'busy' : 'idle';
  }

  /** An abort does not free the slot: work that ignores its signal still loads the dependency. */
  protected run(next: Next<Context>, context: Context, free = this.slots.free): Promise<unknown> {
    const work = next(context);
    work.then(context.call.streams ? () => context.call.afterWork(context, free) : free, free);
    return work;
  }

  protected refuse(context: Context): Promise<never> {
    this.host.emit('OnBulkheadRejected', 'Error', context, {});
    void this.host.notify(this.settings.onRejected, { context });
    return this.host.refuse(new BulkheadRejectedError({ pipeline: this.host.pipeline }), context);
  }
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

  protected override get queued(): number {
    return super.queued + this.shared.queue.size;
  }

  override execute(next: Next<Context>, context: Context): Promise<unknown> {
    const { shared } = this;
    return shared
      .take(context)
      .then((admitted) => (admitted ? this.run(next, context, shared.free) : this.refuse(context)));
  }
}

export const bulkhead = strategyType({
  kind: 'bulkhead',
  name: 'Bulkhead',
  schema: bulkheadSchema,
  traitsFor: ({ shared }) => ({ partitioned: true, sharedBy: shared ? 'shared' : undefined }),
  review: (settings) => ({ alone: () => reviewQueue(settings) }),
  create: (settings, host, previous: Bulkhead | undefined) => {
    if (settings.shared) return new SharedBulkhead(settings, host, previous);
    if (previous instanceof SharedBulkhead) previous.shared.retire();
    return new Bulkhead(settings, host, previous);
  },
});
