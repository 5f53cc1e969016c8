import { AsyncLocalStorage } from 'node:async_hooks';
import type { Call } from './call.js';
import type { Clock } from './time/clock.js';

/** Marks the code whose calls may wait although a drain has ended: destroy hooks and fallbacks. */
const spared = new AsyncLocalStorage<Lifetime>();
/** The generation of such calls, which no drain outdates. */
const SPARED = Infinity;

/** How far an application has come in shutting down, and what it still has to wait for. */
export class Lifetime {
  /** No call may wait any more. */
  closed = false;
  /** True from the first drain on. */
  draining = false;
  /** The calls that have yet to give their callers an outcome. */
  running = 0;
  /** Work, such as a fallback, that is awaited even when the calls no longer are. */
  readonly held = new Set<Promise<unknown>>();
  /** Told when the last running call or held work has ended. */
  onIdle: (() => void) | undefined = undefined;
  private drainEndsAt = Infinity;
  /** Counts the drains that have ended. A call from before the latest may not wait any more. */
  private generation = 0;
  private isShuttingDown = false;
  private readonly listeners = new Set<() => void>();

  constructor(private readonly clock: Clock) {}

  /** What to give a call that starts now as its `generation`. */
  admit(): number {
    if (!this.draining) return 0;
    if (spared.getStore() === this) return SPARED;
    // Requests and jobs go on arriving during the destroy hooks, and those may wait for them.
    return this.isShuttingDown ? this.generation - 1 : this.generation;
  }

  /** Spares the calls of the running code, and of the async functions that have called it. */
  spareCallers(): void {
    spared.enterWith(this);
  }

  /** For how many milliseconds the call may still wait in a back-off or a queue. */
  timeFor(call: Call): number {
    if (this.closed || call.generation < this.generation) return 0;
    const isFree = this.drainEndsAt === Infinity || call.generation === SPARED;
    return isFree ? Infinity : this.drainEndsAt - this.clock.now();
  }

  /** The listener is told whenever `timeFor` has shrunk. */
  subscribe(listener: () => void): void {
    this.listeners.add(listener);
  }

  unsubscribe(listener: () => void): void {
    this.listeners.delete(listener);
  }

  onDrain(listener: () => void): void {
    this.subscribe(() => this.drainEndsAt !== Infinity && listener());
  }

  /** The listener is told when a shutdown's drain has ended, and again when the application closes. */
  onShutdown(listener: () => void): void {
    this.subscribe(() => this.isShuttingDown && listener());
  }

  onClose(listener: () => void): void {
    this.subscribe(() => this.closed && listener());
  }

  callEnded(): void {
    if (--this.running === 0) this.onIdle?.();
  }

  /** Has a shutdown wait briefly for the work, and spares its calls. */
  hold<T>(start: () => Promise<T>): Promise<T> {
    const work = this.draining ? spared.run(this, start) : start();
    const release = (): void => {
      if (this.held.delete(work) && this.held.size === 0) this.onIdle?.();
    };
    this.held.add(work);
    work.then(release, release);
    return work;
  }

  beginDrain(grace: number): void {
    this.draining = true;
    this.drainEndsAt = this.clock.now() + grace;
    this.announce();
  }

  /** @param isFinal Whether later calls may not wait either, unless they are spared. */
  endDrain(isFinal: boolean): void {
    this.generation++;
    this.isShuttingDown ||= isFinal;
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
