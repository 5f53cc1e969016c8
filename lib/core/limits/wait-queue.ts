import type { AbortListener, Cancellation } from '../cancellation/cancellation.js';
import type { Context } from '../context.js';
import type { Host } from '../host.js';
import * as field from '../schema/fields.js';
import type { Finding } from '../strategy-type.js';
import type { Duration } from '../time/duration.js';
import { type Linked, LinkedList } from '../util/linked-list.js';

/** Options of a strategy whose calls may wait for a permit. */
export interface QueueOptions {
  /** Calls that may wait for a permit, first in, first out; may be `Infinity`. @default 0 */
  queueLimit?: number;
  /** A call that has waited this long is refused. @default none */
  queueTimeout?: Duration;
}

export const queueFields = {
  queueLimit: field.countFrom(0).default(0),
  queueTimeout: field.duration.optional(),
};

export interface QueueSettings {
  readonly queueLimit: number;
  readonly queueTimeout?: number | undefined;
}

export function* reviewQueue({ queueLimit, queueTimeout }: QueueSettings): Iterable<Finding> {
  if (queueTimeout && queueLimit === 0) {
    yield { option: 'queueTimeout', message: 'has no effect while queueLimit is 0' };
  }
}

class Waiter implements Linked<Waiter>, AbortListener {
  previous: Waiter | undefined = undefined;
  next: Waiter | undefined = undefined;
  cancelTimer: (() => void) | undefined = undefined;

  constructor(
    private readonly queue: WaitQueue,
    readonly ticket: number,
    readonly cancellation: Cancellation | undefined,
    readonly resolve: (admitted: boolean) => void,
    private readonly reject: (reason: unknown) => void,
  ) {}

  abort(reason: unknown): void {
    this.queue.remove(this);
    this.cancellation?.markQueued();
    this.reject(reason);
  }
}

/**
 * Calls that wait for a permit. Joining, leaving and giving up take constant time. A call goes on
 * through its own promise, and so in its own async context, not in that of the call that made room.
 */
export class WaitQueue {
  /** How many calls have ever joined. Each takes this count as its ticket. */
  joined = 0;
  private readonly waiters = new LinkedList<Waiter>();
  /** Calls that have their permit, and start in a microtask that has yet to run. */
  private starting = 0;

  /** @param onBusy Told when the first call joins, and when the last leaves. */
  constructor(
    protected readonly host: Host,
    private readonly onBusy?: (busy: boolean) => void,
  ) {}

  get size(): number {
    return this.waiters.size;
  }

  /** Whether a newcomer that started at once would overtake a call that has waited. */
  get handingOver(): boolean {
    return this.starting > 0;
  }

  /** Resolves after the calls admitted so far have started. */
  nextTurn(): Promise<void> {
    const turn = Promise.resolve();
    this.starting++;
    void turn.then(this.started);
    return turn;
  }

  /** Gives true once admitted, or false if refused. Rejects on an abort. */
  join({ cancellation }: Context, { queueLimit, queueTimeout }: QueueSettings): Promise<boolean> {
    const { clock, lifetime } = this.host.services;
    return new Promise((resolve, reject) => {
      if (this.size >= queueLimit || this.shut) return resolve(false);
      const waiter = new Waiter(this, ++this.joined, cancellation, resolve, reject);
      this.waiters.push(waiter);
      if (queueTimeout !== undefined && queueTimeout !== Infinity) {
        waiter.cancelTimer = clock.schedule(() => this.answer(waiter, false), queueTimeout);
      }
      if (this.size === 1) {
        lifetime.subscribe(this.closing);
        this.onBusy?.(true);
      }
      cancellation?.subscribe(waiter);
    });
  }

  admitFirst(): void {
    if (!this.waiters.first) return;
    this.answer(this.waiters.first, true);
    void this.nextTurn();
  }

  /** Of the calls with tickets up to `lastTicket`, keeps the first `limit` and refuses the rest. */
  refuseBeyond(limit: number, lastTicket = this.joined): void {
    let waiter = this.waiters.last;
    for (let place = this.size; waiter && place > limit; place--) {
      const { previous } = waiter;
      if (waiter.ticket <= lastTicket) this.answer(waiter, false);
      waiter = previous;
    }
  }

  remove(waiter: Waiter): void {
    this.waiters.remove(waiter);
    waiter.cancelTimer?.();
    waiter.cancellation?.unsubscribe(waiter);
    if (this.size > 0) return;
    this.host.services.lifetime.unsubscribe(this.closing);
    this.onBusy?.(false);
  }

  protected get shut(): boolean {
    return this.host.services.lifetime.closed;
  }

  protected close(): void {
    while (this.waiters.first) this.answer(this.waiters.first, false);
  }

  private answer(waiter: Waiter, admitted: boolean): void {
    this.remove(waiter);
    waiter.resolve(admitted);
  }

  private readonly started = (): void => {
    this.starting--;
  };

  private readonly closing = (): void => this.close();
}
