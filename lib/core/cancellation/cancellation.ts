import { claim, isReleasable, releaseLate } from '../results/release.js';

export interface AbortListener {
  abort(reason: unknown): void;
}

const OWNER = Symbol.for('nestjs-resilience-pipelines.cancellation');

type OwnedSignal = AbortSignal & { [OWNER]?: Cancellation | undefined };

/**
 * A stretch of work that can be aborted, along with everything inside it.
 *
 * It does the job of an `AbortController`, which costs several times as much as a whole pipeline.
 * A real one is made only when somebody reads `signal`.
 */
export class Cancellation implements AbortListener {
  aborted = false;
  reason: unknown = undefined;
  /** The abort found the work still waiting for a permit. */
  queued = false;
  private ended = false;
  /** The result that a cancellation inside this one has claimed on its way here. */
  private claimed: object | undefined = undefined;
  private listeners: AbortListener[] | undefined = undefined;
  private controller: AbortController | undefined = undefined;
  private resolve: ((result: unknown) => void) | undefined = undefined;
  private reject: ((reason: unknown) => void) | undefined = undefined;

  constructor(readonly parent: Cancellation | undefined) {}

  /** The cancellation behind a signal that one of our pipelines made, while its work lasts. */
  static of(signal: AbortSignal): Cancellation | undefined {
    return (signal as OwnedSignal)[OWNER];
  }

  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      if (!this.ended) (this.controller.signal as OwnedSignal)[OWNER] = this;
      if (this.aborted) this.controller.abort(this.reason);
    }
    return this.controller.signal;
  }

  /** Milliseconds until the nearest timeout around this work. */
  timeLeft(): number {
    return this.ended && !this.aborted ? Infinity : this.timeToDeadline();
  }

  /**
   * Settles as the work does, or as soon as this is aborted, whether or not the work takes notice.
   * Once the work has ended nothing aborts it, so the signal of a winning attempt stays usable.
   */
  run<Arg, T>(work: (arg: Arg) => Promise<T>, arg: Arg): Promise<T> {
    const promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve as (result: unknown) => void;
      this.reject = reject;
    });
    this.begin();
    // Bound methods take under half the memory of closures, for as long as the call is in flight.
    if (!this.aborted) work(arg).then(this.succeed.bind(this), this.fail.bind(this));
    return promise;
  }

  abort(reason: unknown): void {
    if (this.ended) return;
    this.aborted = true;
    this.reason = reason;
    this.end();
    const { listeners } = this;
    this.listeners = undefined;
    if (listeners) for (const listener of listeners) listener.abort(reason);
    this.controller?.abort(reason);
    this.reject?.(reason);
  }

  subscribe(listener: AbortListener): void {
    if (this.aborted) listener.abort(this.reason);
    else if (this.listeners) this.listeners.push(listener);
    else this.listeners = [listener];
  }

  unsubscribe(listener: AbortListener): void {
    const { listeners } = this;
    if (!listeners) return;
    const index = listeners.lastIndexOf(listener);
    if (index < 0) return;
    if (index === listeners.length - 1) listeners.pop();
    else listeners.splice(index, 1);
  }

  markQueued(): void {
    this.queued = true;
    // Work that goes on may yet get its permit, and a later timeout must not pass for a refusal.
    if (this.parent?.aborted) this.parent.markQueued();
  }

  protected timeToDeadline(): number {
    return this.parent?.timeLeft() ?? Infinity;
  }

  protected begin(): void {
    this.parent?.subscribe(this);
  }

  protected end(): void {
    this.ended = true;
    this.parent?.unsubscribe(this);
    // A connection or a stream may keep the signal for long, and must not keep the call with it.
    if (this.controller) (this.controller.signal as OwnedSignal)[OWNER] = undefined;
  }

  private succeed(result: unknown): void {
    if (isReleasable(result)) this.takeCharge(result);
    if (this.aborted) return;
    this.end();
    this.resolve?.(result);
  }

  private fail(error: unknown): void {
    if (this.aborted) return;
    this.end();
    this.reject?.(error);
  }

  /** A result is claimed once on its way out, and released if it gets no further than here. */
  private takeCharge(result: object): void {
    const isClaimed = this.claimed === result;
    if (this.aborted) {
      if (isClaimed) claim(result, -1);
      return releaseLate(result);
    }
    if (!isClaimed) claim(result, 1);
    if (this.parent) this.parent.claimed = result;
  }
}

/** The reason given to work whose result nobody waits for any more. */
export function abandonment(why: string): Error {
  return new DOMException(why, 'AbortError');
}
