import type { AbortListener } from '../cancellation/cancellation.js';
import type { Context } from '../context.js';
import type { RejectionReason } from '../errors.js';
import type { Host } from '../host.js';
import { rankOf } from '../priority.js';
import type { Next } from '../strategy.js';
import type { Linked } from '../util/linked-list.js';
import { afterPendingOutcomes } from '../util/microtasks.js';
import { RankedList } from '../util/ranked-list.js';
import { gatesBefore, refusalBy } from './gate.js';
import type { QueueSettings } from './queue-options.js';
import { RunTimes } from './run-times.js';

/**
 * How a wait for a permit ended: with one (`undefined`), with a reason to refuse the call, or with
 * what to do instead, such as the refusal of a circuit that has opened meanwhile.
 */
export type WaitEnd = RejectionReason | (() => Promise<unknown>) | undefined;

/** Takes a call out of the queue, to `start` on a permit from elsewhere. False if it has left. */
export type Shortcut = (goOn: () => Promise<unknown>) => boolean;

/** Goes on with a call whose wait for a permit has ended. */
export function afterWait(
  waiting: Promise<WaitEnd>,
  start: () => Promise<unknown>,
  refuse: (reason: RejectionReason) => Promise<unknown>,
): Promise<unknown> {
  return waiting.then((end) => (!end ? start() : typeof end === 'function' ? end() : refuse(end)));
}

class Waiter<Load> implements Linked<Waiter<Load>>, AbortListener {
  previous: Waiter<Load> | undefined = undefined;
  next: Waiter<Load> | undefined = undefined;
  cancelTimer: (() => void) | undefined = undefined;
  hasLeft = false;

  constructor(
    private readonly queue: WaitQueue<Load>,
    readonly rank: number,
    readonly load: Load | undefined,
    readonly serial: number,
    readonly joinedAt: number,
    readonly context: Context,
    readonly resolve: (end: WaitEnd) => void,
    private readonly reject: (reason: unknown) => void,
  ) {}

  abort(reason: unknown): void {
    this.queue.remove(this);
    this.context.cancellation?.markQueued();
    this.reject(reason);
  }
}

/**
 * Calls that wait for a permit, by priority and then by arrival. Joining, leaving and giving up take
 * constant time. A call goes on through its own promise, and so in its own async context, not in that
 * of the call that made room.
 * @typeParam Load What the queue's owner keeps with a call.
 */
export class WaitQueue<Load = never> {
  /** How many calls have ever joined. Each takes this count as its serial number. */
  joined = 0;
  private readonly waiters = new RankedList<Waiter<Load>>();
  /** Calls that have their permit, and have yet to `start`. */
  private starting = 0;
  private runTimes: RunTimes | undefined = undefined;

  /**
   * @param onFront Told when another call has come to the front, or the last has left.
   * @param shortestWait The milliseconds before which no permit can come free.
   */
  constructor(
    protected readonly host: Host,
    private readonly onFront?: () => void,
    private readonly shortestWait = (): number => 0,
  ) {}

  get size(): number {
    return this.waiters.size;
  }

  /** When the call that has waited longest joined. */
  get waitingSince(): number | undefined {
    if (this.size === 0) return undefined;
    return Math.min(...this.waiters.oldestOfEach().map(({ joinedAt }) => joinedAt));
  }

  get firstLoad(): Load | undefined {
    return this.waiters.first?.load;
  }

  /** Whether a newcomer that ran at once would overtake a call that has waited. */
  get handingOver(): boolean {
    return this.starting > 0;
  }

  /** The loads of the calls, from the front. */
  *loads(): Generator<Load | undefined> {
    for (let waiter = this.waiters.first; waiter; waiter = waiter.next) yield waiter.load;
  }

  /** Whether a newcomer would stand before every call that waits. */
  wouldLead(context: Context): boolean {
    const { first } = this.waiters;
    return !first || rankOf(context.priority) < first.rank;
  }

  /** Whether a newcomer would fit a queue of this length, if need be in place of a lower call. */
  hasPlaceFor(context: Context, limit: number): boolean {
    const { size, last } = this.waiters;
    return size < limit || (last !== undefined && rankOf(context.priority) < last.rank);
  }

  /** For a newcomer that has a permit: lets it `start` after the calls admitted so far. */
  nextTurn(): Promise<WaitEnd> {
    this.starting++;
    return Promise.resolve(undefined);
  }

  /** Rejects on an abort. A call that gets a permit must go on through `start`. */
  join(context: Context, settings: QueueSettings, load?: Load): Promise<WaitEnd> {
    const { queueLimit, queueTimeout } = settings;
    const { waiters } = this;
    const { clock, lifetime } = this.host.services;
    return new Promise((resolve, reject) => {
      if (!this.hasPlaceFor(context, queueLimit)) return resolve('queue-full');
      if (this.isShutTo(context)) return resolve('closing');
      if (waiters.last && this.size >= queueLimit) this.endWait(waiters.last, 'queue-full');
      const [rank, serial] = [rankOf(context.priority), ++this.joined];
      const waiter = new Waiter(this, rank, load, serial, clock.now(), context, resolve, reject);
      waiters.push(waiter);
      context.call.queueStays.waiting++;
      if (queueTimeout !== undefined && queueTimeout !== Infinity) {
        waiter.cancelTimer = clock.schedule(
          () => this.endWait(waiter, 'wait-too-long'),
          queueTimeout,
        );
      }
      if (this.size === 1) lifetime.subscribe(this.onShutdown);
      if (waiters.first === waiter) this.onFront?.();
      context.cancellation?.subscribe(waiter);
    });
  }

  /** Runs a call that has waited, unless a circuit that let it in has opened since. */
  start(next: Next, context: Context, settings: QueueSettings): Promise<unknown> {
    const gates = gatesBefore(context);
    const go = (): Promise<unknown> => {
      this.starting--;
      return refusalBy(gates)?.() ?? this.run(next, context, settings);
    };
    // The failure that freed this permit may be about to open the circuit.
    return gates.length > 0 ? afterPendingOutcomes().then(go) : go();
  }

  /** Runs a call that has a permit. It is timed only where a call with a deadline can be queued. */
  run(next: Next, context: Context, { queueLimit }: QueueSettings): Promise<unknown> {
    if (queueLimit === 0 || !context.cancellation || context.aborted) return next(context);
    return (this.runTimes ??= new RunTimes(this.host.clock)).measure(next, context);
  }

  /** Refuses the calls at the front on which a permit would be wasted. Tells whether any is left. */
  hasNext(): boolean {
    for (let first = this.waiters.first; first; first = this.waiters.first) {
      const refusal = refusalBy(gatesBefore(first.context));
      if (!refusal && this.canFinish(first)) return true;
      this.endWait(first, refusal ?? 'wait-too-long');
    }
    return false;
  }

  admitFirst(): void {
    if (!this.waiters.first) return;
    this.starting++;
    this.endWait(this.waiters.first, undefined);
  }

  /** For a call that has just asked to join: its way out, if it is in the queue. */
  shortcutFor(context: Context): Shortcut | undefined {
    const waiter = this.waiters.newestOf(rankOf(context.priority));
    if (waiter?.context !== context) return undefined;
    return (goOn) => {
      if (waiter.hasLeft) return false;
      this.starting++;
      this.endWait(waiter, goOn);
      return true;
    };
  }

  /** Of the calls with serials up to `lastSerial`, keeps the first `limit` and refuses the rest. */
  refuseBeyond(limit: number, reason: RejectionReason, lastSerial = this.joined): void {
    let waiter = this.waiters.last;
    for (let place = this.size; waiter && place > limit; place--) {
      const { previous } = waiter;
      if (waiter.serial <= lastSerial) this.endWait(waiter, reason);
      waiter = previous;
    }
  }

  /** Refuses the calls whose loads are too heavy, wherever they stand. */
  refuseLoads(isTooHeavy: (load: Load | undefined) => boolean, reason: RejectionReason): void {
    for (let waiter = this.waiters.last, previous; waiter; waiter = previous) {
      ({ previous } = waiter);
      if (isTooHeavy(waiter.load)) this.endWait(waiter, reason);
    }
  }

  /** Refuses the calls at the front that a shutdown leaves no time to get a permit. */
  refuseLate(): void {
    const { waiters } = this;
    while (waiters.first && this.isLate(waiters.first.context))
      this.endWait(waiters.first, 'closing');
  }

  remove(waiter: Waiter<Load>): void {
    const wasFirst = this.waiters.first === waiter;
    const { cancellation, call } = waiter.context;
    const now = this.host.clock.now();
    call.queueStays.waiting--;
    call.queueStays.waited += now - waiter.joinedAt;
    this.waiters.remove(waiter);
    waiter.hasLeft = true;
    waiter.cancelTimer?.();
    cancellation?.unsubscribe(waiter);
    cancellation?.noteWait(waiter.joinedAt, now);
    if (this.size === 0) this.host.services.lifetime.unsubscribe(this.onShutdown);
    if (wasFirst) this.onFront?.();
  }

  protected get firstSerial(): number | undefined {
    return this.waiters.first?.serial;
  }

  protected isShutTo(context: Context): boolean {
    return this.isLate(context);
  }

  protected shutdownHasAdvanced(): void {
    for (let waiter = this.waiters.first, next; waiter; waiter = next) {
      ({ next } = waiter);
      if (this.isLate(waiter.context)) this.endWait(waiter, 'closing');
    }
  }

  private isLate({ call }: Context): boolean {
    const time = this.host.services.lifetime.timeFor(call);
    return time < Infinity && time <= this.shortestWait();
  }

  private canFinish({ context, joinedAt, rank }: Waiter<Load>): boolean {
    if (!this.runTimes) return true;
    const lead = (this.waiters.newestOf(rank) as Waiter<Load>).joinedAt - joinedAt;
    const waited = this.host.clock.now() - joinedAt;
    return this.runTimes.canFinish(context, { waited, lead, callsBehind: this.size - 1 });
  }

  private endWait(waiter: Waiter<Load>, end: WaitEnd): void {
    this.remove(waiter);
    waiter.resolve(end);
  }

  private readonly onShutdown = (): void => this.shutdownHasAdvanced();
}
