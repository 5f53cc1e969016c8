// Imported, so that an application's fake timers leave the network's deadlines alone.
import { performance } from 'node:perf_hooks';
import { StoreUnavailable } from '../core/store/store.js';
import { clearInterval, setInterval } from '../core/time/real-timers.js';
import { detached } from '../core/util/detached.js';
import { type Linked, LinkedList } from '../core/util/linked-list.js';

/** Enough for two redirections, a script to load and a clock to correct. */
const RENEWALS = 4;

export interface Waiter extends Linked<Waiter> {
  /** When it expires, on the scale of `Deadlines.listened`. Absent once it has left the queue. */
  due: number | undefined;
  renewals: number;
  readonly fail: (error: Error) => void;
  /** The Redis key that it waits for. */
  readonly key: string | undefined;
}

/**
 * Deadlines of one length, on one timer. They count only the time in which this process could have
 * received an answer, so that a blocked event loop is not mistaken for an outage of Redis.
 */
export class Deadlines {
  private readonly waiting = new LinkedList<Waiter>();
  private readonly step: number;
  private listened = 0;
  private tickedAt = 0;
  private timer: NodeJS.Timeout | undefined = undefined;

  /** @param onExpiry Runs before the first waiter that is late fails. */
  constructor(
    private readonly length: number,
    private readonly holdsProcess: boolean,
    private readonly onExpiry?: (error: Error, waiter: Waiter) => void,
  ) {
    this.step = Math.min(10, length / 10);
  }

  get size(): number {
    return this.waiting.size;
  }

  add(fail: (error: Error) => void, key?: string): Waiter {
    const due = this.nextDue();
    const waiter: Waiter = { previous: undefined, next: undefined, due, renewals: 0, fail, key };
    this.waiting.push(waiter);
    if (!this.timer) {
      this.tickedAt = performance.now();
      this.timer = detached(() => setInterval(() => this.tick(), this.step));
      if (!this.holdsProcess) this.timer.unref();
    }
    return waiter;
  }

  /** False if the waiter had failed already. */
  remove(waiter: Waiter): boolean {
    if (waiter.due === undefined) return false;
    waiter.due = undefined;
    this.waiting.remove(waiter);
    return true;
  }

  /** Starts the deadline again, a limited number of times, for another round trip. */
  renew(waiter: Waiter): void {
    if (waiter.renewals === RENEWALS || !this.remove(waiter)) return;
    waiter.renewals++;
    waiter.due = this.nextDue();
    this.waiting.push(waiter);
  }

  /** Renews the deadline of the first waiter for this key, if there is one. */
  renewFor(key: string): void {
    let waiter = this.waiting.first;
    while (waiter && waiter.key !== key) waiter = waiter.next;
    if (waiter) this.renew(waiter);
  }

  /** The least time that the waiter has left. */
  left({ due = 0 }: Waiter): number {
    return due - this.listened - this.step;
  }

  failAll(error: Error): void {
    this.failUpTo(Infinity, error);
  }

  /** The promise, with a deadline. */
  race<T>(promise: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const waiter = this.add(reject);
      void promise.then(resolve, reject).then(() => this.remove(waiter));
    });
  }

  private nextDue(): number {
    // The next tick also counts time from before this moment; the extra step makes up for that.
    return this.listened + this.length + this.step;
  }

  private tick(): void {
    const now = performance.now();
    this.listened += Math.min(now - this.tickedAt, this.length / 4);
    this.tickedAt = now;
    const { first } = this.waiting;
    if (!first) {
      clearInterval(this.timer);
      this.timer = undefined;
    } else if (first.due !== undefined && first.due <= this.listened) {
      const error = new StoreUnavailable(`Redis did not answer within ${this.length} ms`);
      this.onExpiry?.(error, first);
      this.failUpTo(this.listened, error);
    }
  }

  private failUpTo(time: number, error: Error): void {
    for (let it = this.waiting.first; it && (it.due ?? 0) <= time; it = this.waiting.first) {
      this.remove(it);
      it.fail(error);
    }
  }
}
