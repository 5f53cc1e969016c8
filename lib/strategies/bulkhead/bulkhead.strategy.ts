import type { Context } from '../../core/context.js';
import { BulkheadRejectedError, type RejectionReason } from '../../core/errors.js';
import type { Host } from '../../core/host.js';
import { allowsReentry, holding } from '../../core/limits/reentry.js';
import type { Answer } from '../../core/limits/wait-queue.js';
import { rejection } from '../../core/outcome.js';
import type { LimitUsage, Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { Adaptive } from './adaptive/adaptive.js';
import type { BulkheadSettings } from './bulkhead.options.js';
import { Loan } from './loan.js';
import { SharedSlots } from './shared-slots.js';
import { Slots } from './slots.js';

/** Outside a timeout, a slot is free at the timeout. Inside one, `next` waits for abandoned work. */
const UNLESS_ABANDONED = { abandoned: false };

export class Bulkhead implements StrategyInstance {
  protected readonly slots: Slots;
  private readonly adaptive: Adaptive | undefined = undefined;

  constructor(
    protected readonly settings: BulkheadSettings,
    private readonly host: Host,
    previous: Bulkhead | undefined,
  ) {
    const { permitLimit, adaptive } = settings;
    this.slots = previous?.slots ?? new Slots(permitLimit, host);
    if (adaptive) {
      const bounds = { ...adaptive, permitLimit };
      this.adaptive =
        previous?.adaptive?.reconfigure(bounds) ?? new Adaptive(bounds, this.slots, host.clock);
    } else {
      previous?.adaptive?.retire();
      this.slots.resize(permitLimit);
    }
  }

  get usage(): LimitUsage {
    return { limit: this.slots.limit, taken: this.slots.taken, queued: this.queued };
  }

  get waitingSince(): number | undefined {
    return this.slots.queue.waitingSince;
  }

  protected get queued(): number {
    return this.slots.queue.size;
  }

  /** Where calls wait, and how they give a slot back. */
  protected get pool(): Slots | SharedSlots {
    return this.slots;
  }

  execute(next: Next, context: Context): Promise<unknown> {
    if (!allowsReentry(context)) return this.take(next, context);
    const { slots } = this;
    const { queue } = this.pool;
    const loan = Loan.around(context, slots);
    if (loan?.tryBorrow()) return this.hold('run', next, context, loan);

    const result = this.take(next, context);
    const shortcut = queue.shortcutFor(context);
    if (!shortcut) return result;
    Loan.offerAround(context, slots, (lender) =>
      shortcut(() => this.hold('start', next, context, lender)),
    );
    return result;
  }

  retention(): Retention {
    if (this.slots.taken > 0) return 'busy';
    return this.adaptive?.isLowered ? 'recent' : 'idle';
  }

  protected take(next: Next, context: Context): Promise<unknown> {
    const { slots, settings } = this;
    const { queue } = slots;
    this.adaptive?.review();
    if (!slots.tryTake()) return this.after(queue.join(context, settings), next, context);
    if (queue.handingOver) return this.after(queue.nextTurn(), next, context);
    return this.hold('run', next, context);
  }

  protected after(waiting: Promise<Answer>, next: Next, context: Context): Promise<unknown> {
    return waiting.then((answer) => {
      if (!answer) return this.hold('start', next, context);
      return typeof answer === 'function' ? answer() : this.refuse(context, answer);
    });
  }

  /**
   * An abort does not free the slot: work that ignores its signal still loads the dependency.
   * @param how `start` for a call that has waited.
   */
  private hold(
    how: 'run' | 'start',
    next: Next,
    context: Context,
    lender?: Loan,
  ): Promise<unknown> {
    const { pool } = this;
    const loan = allowsReentry(context)
      ? (lender?.passOn(context) ?? new Loan(pool.free))
      : undefined;
    const inner = loan ? holding(context, this.slots, loan) : context;
    const free = loan ? loan.end : pool.free;
    const release = (): void => context.afterWork(free, UNLESS_ABANDONED);
    const { adaptive, settings } = this;
    if (adaptive)
      return adaptive.follow(() => pool.queue[how](next, inner, settings), context, release);
    const work = pool.queue[how](next, inner, settings);
    work.then(release, free);
    return work;
  }

  private refuse(context: Context, reason: RejectionReason): Promise<never> {
    const { host } = this;
    const error = new BulkheadRejectedError({ pipeline: host.pipeline, reason });
    host.refuse(error, context);
    void host.notify(this.settings.onRejected, { context });
    return rejection(error);
  }
}

export class SharedBulkhead extends Bulkhead {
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

  protected override get pool(): SharedSlots {
    return this.shared;
  }

  protected override take(next: Next, context: Context): Promise<unknown> {
    return this.after(this.shared.take(context), next, context);
  }
}
