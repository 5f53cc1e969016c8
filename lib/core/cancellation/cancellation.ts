import type { Context } from '../context.js';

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
  /** Whether all the calls inside that the abort has ended were queued. Absent if it ended none. */
  private innerCallsQueued: boolean | undefined = undefined;
  private ended = false;
  private waits: { total: number; lastEnd: number } | undefined = undefined;
  /** What `run` was given. */
  protected context: Context | undefined = undefined;
  /** Most have one listener, which is kept apart from the others to spare it a `Set`. */
  private firstListener: AbortListener | undefined = undefined;
  private listeners: Set<AbortListener> | undefined = undefined;
  private controllers: AbortController[] | undefined = undefined;
  private ownSignal: AbortSignal | undefined = undefined;
  private resolve: ((result: unknown) => void) | undefined = undefined;
  private reject: ((reason: unknown) => void) | undefined = undefined;

  constructor(readonly parent: Cancellation | undefined) {}

  /** The cancellation behind a signal that one of our pipelines made, while its work lasts. */
  static of(signal: AbortSignal): Cancellation | undefined {
    return (signal as OwnedSignal)[OWNER];
  }

  get signal(): AbortSignal {
    return (this.ownSignal ??= this.newController().signal);
  }

  /** Milliseconds that the work has spent in our queues. */
  get queueTime(): number {
    return this.waits?.total ?? 0;
  }

  /** A controller that is aborted when this is. */
  newController(): AbortController {
    const controller = new AbortController();
    if (this.aborted) controller.abort(this.reason);
    if (this.ended) return controller;
    (controller.signal as OwnedSignal)[OWNER] = this;
    if (this.controllers) this.controllers.push(controller);
    else this.controllers = [controller];
    return controller;
  }

  dropController(controller: AbortController): void {
    (controller.signal as OwnedSignal)[OWNER] = undefined;
    this.controllers = this.controllers?.filter((other) => other !== controller);
  }

  /** Milliseconds until the nearest timeout around this work. */
  timeLeft(): number {
    return this.ended && !this.aborted ? Infinity : this.timeToDeadline();
  }

  /**
   * Settles as the work does, or as soon as this is aborted, whether or not the work takes notice.
   * Once the work has ended nothing aborts it, so the signal of a winning attempt stays usable.
   */
  run<T>(work: (context: Context) => Promise<T>, context: Context): Promise<T> {
    const promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve as (result: unknown) => void;
      this.reject = reject;
    });
    this.context = context;
    this.begin();
    if (this.aborted) context.call.abandonedWork.end(context);
    // Bound methods take under half the memory of closures, for as long as the call is in flight.
    else work(context).then(this.succeed.bind(this), this.fail.bind(this));
    return promise;
  }

  abort(reason: unknown): void {
    if (this.ended) return;
    this.aborted = true;
    this.reason = reason;
    this.end();
    const { context, firstListener, listeners } = this;
    context?.call.abandonedWork.add(context);
    this.firstListener = this.listeners = undefined;
    firstListener?.abort(reason);
    if (listeners) for (const listener of listeners) listener.abort(reason);
    if (this.controllers) for (const controller of this.controllers) controller.abort(reason);
    if (this.innerCallsQueued) this.markQueued();
    this.disownSignals();
    this.reject?.(reason);
  }

  subscribe(listener: AbortListener): void {
    if (this.aborted) listener.abort(this.reason);
    else if (this.hasListeners) (this.listeners ??= new Set()).add(listener);
    else this.firstListener = listener;
  }

  unsubscribe(listener: AbortListener): void {
    if (this.firstListener === listener) this.firstListener = undefined;
    else this.listeners?.delete(listener);
  }

  markQueued(): void {
    this.queued = true;
    // Work that goes on may yet get its permit, and a later timeout must not pass for a refusal.
    if (this.parent?.aborted) this.parent.markQueued();
  }

  /** Told, during its abort, by each call of another pipeline that its work was waiting for. */
  noteInnerCall(wasQueued: boolean): void {
    this.innerCallsQueued = (this.innerCallsQueued ?? true) && wasQueued;
  }

  /** Records a stay in one of our queues, here and around here. Overlapping stays count once. */
  noteWait(start: number, end: number): void {
    const waits = (this.waits ??= { total: 0, lastEnd: -Infinity });
    waits.total += Math.max(0, end - Math.max(start, waits.lastEnd));
    waits.lastEnd = end;
    // The optional call is for an outer pipeline from an older copy of this package.
    this.outer?.noteWait?.(start, end);
  }

  protected get hasListeners(): boolean {
    return this.firstListener !== undefined || (this.listeners?.size ?? 0) > 0;
  }

  /** The cancellation of the work around this one, which a wait in a queue holds up too. */
  protected get outer(): Cancellation | undefined {
    return this.parent;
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
  }

  protected succeed(result: unknown): void {
    const context = this.context as Context;
    if (this.aborted) context.call.pipeline.release.discard(result, context);
    this.settle(this.resolve, result);
  }

  protected fail(error: unknown): void {
    this.settle(this.reject, error);
  }

  private settle(settle: ((value: unknown) => void) | undefined, value: unknown): void {
    const context = this.context as Context;
    if (this.aborted) return context.call.abandonedWork.end(context);
    this.end();
    this.disownSignals();
    settle?.(value);
  }

  /** A connection or a stream may keep a signal for long, and must not keep the call with it. */
  private disownSignals(): void {
    if (!this.controllers) return;
    for (const { signal } of this.controllers) (signal as OwnedSignal)[OWNER] = undefined;
  }
}

/** The reason given to work whose result nobody waits for any more. */
export function abandonment(why: string): Error {
  return new DOMException(why, 'AbortError');
}
