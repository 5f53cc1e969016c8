import type { Host } from '../../core/host.js';
import { WaitQueue } from '../../core/limits/wait-queue.js';

/** The taken slots, and the calls that wait for one. It outlives a reload. */
export class Slots {
  taken = 0;
  readonly queue: WaitQueue;

  constructor(
    public limit: number,
    host: Host,
  ) {
    this.queue = new WaitQueue(host);
  }

  /** Calls above a lowered limit run on, and nobody is let in until enough of them have ended. */
  resize(limit: number): this {
    this.limit = limit;
    this.admitWaiting();
    return this;
  }

  /** A slot is free only while nobody waits, so this never jumps the queue. */
  tryTake(): boolean {
    if (this.taken >= this.limit) return false;
    this.taken++;
    return true;
  }

  readonly free = (): void => {
    this.taken--;
    this.admitWaiting();
  };

  private admitWaiting(): void {
    while (this.taken < this.limit && this.queue.hasNext()) {
      this.taken++;
      this.queue.admitFirst();
    }
  }
}
