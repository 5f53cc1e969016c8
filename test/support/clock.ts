import { setImmediate } from 'node:timers';

/** Lets every promise that can settle do so. */
export const flush = () => new Promise((resolve) => setImmediate(resolve));

/** A clock that moves only when told. */
export class FakeClock {
  private time = 0;
  private timers = new Set<{ at: number; callback: () => void }>();

  get pendingTimers() {
    return this.timers.size;
  }

  now() {
    return this.time;
  }

  schedule(callback: () => void, ms: number) {
    const timer = { at: this.time + ms, callback };
    this.timers.add(timer);
    return () => void this.timers.delete(timer);
  }

  async advance(ms: number) {
    const end = this.time + ms;
    for (;;) {
      await flush();
      const [next] = [...this.timers].sort((a, b) => a.at - b.at);
      if (!next || next.at > end) break;
      this.timers.delete(next);
      this.time = next.at;
      next.callback();
    }
    this.time = end;
  }
}
