import type { Call } from './call.js';
import type { Clock } from './time/clock.js';

/** How far an application has come in shutting down, and what it still has to wait for. */
export class Lifetime {
  /** No call may wait any more. */
  closed = false;
  /** Counts the drains that have ended. A call from before the latest may not wait any more. */
  generation = 0;
  /** The calls that have yet to give their callers an outcome. */
  running = 0;
  /** Work, such as a fallback, that is awaited even when the calls no longer are. */
  readonly held = new Set<Promise<unknown>>();
  /** Told when the last running call or held work has ended. */
  onIdle: (() => void) | undefined = undefined;
  private drainEndsAt = Infinity;
  private readonly listeners = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  /** For how many milliseconds the call may still wait in a back-off or a queue. */
  timeFor(call: Call): number {
    if (this.closed || call.generation < this.generation) return 0;
    return this.drainEndsAt === Infinity ? Infinity : this.drainEndsAt - this.clock.now();
  }

  /** The listener is told whenever `timeFor` has shrunk. */
  subscribe(listener: () => void): void {
    this.listeners.add(listener);
  }

  unsubscribe(listener: () => void): void {
    this.listeners.delete(listener);
  }

  onClose(listener: () => void): void {
    this.subscribe(() => this.closed && listener());
  }

  callEnded(): void {
    if (--this.running === 0) this.onIdle?.();
  }

  hold(work: Promise<unknown>): void {
    const release = (): void => {
      if (this.held.delete(work) && this.held.size === 0) this.onIdle?.();
    };
    this.held.add(work);
    work.then(release, release);
  }

  beginDrain(grace: number): void {
    this.drainEndsAt = this.clock.now() + grace;
    this.announce();
  }

  /** Calls that start later, such as those of a destroy hook, may wait again. */
  endDrain(): void {
    this.generation++;
    this.drainEndsAt = Infinity;
    this.announce();
  }

  close(): void {
    this.closed = true;
    this.announce();
    this.listeners.clear();
  }

  private announce(): void {
    for (const listener of this.listeners) listener();
  }
}
