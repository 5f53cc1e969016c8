import type { Call } from '../call.js';
import type { Context } from '../context.js';
import { isTimeout } from '../failure/causes.js';
import type { Lifetime } from '../lifetime.js';
import { failure, success } from '../outcome.js';
import { show } from '../util/show.js';
import { ignore } from '../util/values.js';
import { type AbortListener, Cancellation } from './cancellation.js';

/**
 * Passes one signal's abort to all the calls that were given it. A long-lived signal may be shared
 * by thousands: an `EventTarget` would warn past ten listeners, and remove each in linear time.
 */
class Relay extends Set<AbortListener> {
  constructor(private readonly signal: AbortSignal) {
    super();
  }

  handleEvent(): void {
    for (const listener of this) listener.abort(this.signal.reason);
  }
}

const relays = new WeakMap<AbortSignal, Relay>();

export function listen(signal: AbortSignal, listener: AbortListener): void {
  if (signal.aborted) return listener.abort(signal.reason);
  let relay = relays.get(signal);
  if (!relay) relays.set(signal, (relay = new Relay(signal)));
  if (relay.size === 0) signal.addEventListener('abort', relay);
  relay.add(listener);
}

export function unlisten(signal: AbortSignal, listener: AbortListener): void {
  const relay = relays.get(signal);
  if (relay?.delete(listener) && relay.size === 0) signal.removeEventListener('abort', relay);
}

export function isAbortSignal(value: unknown): value is AbortSignal {
  const signal = value as Partial<AbortSignal> | null | undefined;
  return typeof signal?.aborted === 'boolean' && typeof signal.addEventListener === 'function';
}

/** @throws TypeError if the caller's `signal` is something else. */
export function cancellationOf(call: Call): CallerCancellation {
  const { signal, outerSignal } = call.options;
  if (signal && !isAbortSignal(signal)) {
    throw new TypeError(`signal must be an AbortSignal, found ${show(signal)}`);
  }
  return new CallerCancellation(
    signal || undefined,
    outerSignal,
    call.nesting?.around?.cancellation,
  );
}

/** The outermost cancellation of a call that its caller can abort, or that is inside another. */
export class CallerCancellation extends Cancellation {
  private result: Promise<unknown> | undefined = undefined;
  /** Present while it counts the call as running. */
  private lifetime: Lifetime | undefined = undefined;

  /** @param around With propagation, that of the attempt or request in which the call is made. */
  constructor(
    private readonly source: AbortSignal | undefined,
    private readonly outerSource: AbortSignal | undefined,
    private readonly around: Cancellation | undefined,
  ) {
    super(undefined);
  }

  /** Takes the promise that the caller gets. */
  deliveredAs(result: Promise<unknown>): Promise<unknown> {
    this.result = result;
    this.excuseIfAmbient();
    return result;
  }

  override abort(reason: unknown): void {
    const call = this.context?.call;
    // Retries that an outer timeout has cut short are as spent as those that ran out.
    if (!this.aborted && call?.nesting && isTimeout(reason))
      call.nesting.ended(call, failure(reason));
    const outer = this.aborted ? undefined : this.around?.aborted ? this.around : this.handedOn;
    super.abort(reason);
    // The optional call is for an outer pipeline from an older copy of this package.
    if (outer?.aborted) outer.noteInnerCall?.(this.queued);
    this.excuseIfAmbient();
  }

  /** Passes on the aborts that reach the call. A stream needs them after its first item too. */
  follow(listener: AbortListener): void {
    if (this.source) listen(this.source, listener);
    this.around?.subscribe(listener);
  }

  unfollow(listener: AbortListener): void {
    if (this.source) unlisten(this.source, listener);
    this.around?.unsubscribe(listener);
  }

  protected override get outer(): Cancellation | undefined {
    return this.handedOn ?? this.around;
  }

  protected override timeToDeadline(): number {
    return Math.min(this.handedOn?.timeLeft() ?? Infinity, this.around?.timeLeft() ?? Infinity);
  }

  protected override succeed(result: unknown): void {
    const { call } = this.context as Context;
    if (!this.aborted) {
      call.pipeline.release.give(result);
      call.nesting?.ended(call, success(result));
    }
    super.succeed(result);
  }

  protected override fail(error: unknown): void {
    const { call } = this.context as Context;
    if (!this.aborted) call.nesting?.ended(call, failure(error));
    super.fail(error);
  }

  protected override begin(): void {
    if (this.source) listen(this.source, this);
    if (this.outerSource && !this.aborted) listen(this.outerSource, this);
    if (!this.aborted) this.around?.subscribe(this);
    if (this.aborted) return;
    this.lifetime = (this.context as Context).call.pipeline.host.services.lifetime;
    this.lifetime.running++;
  }

  protected override end(): void {
    super.end();
    this.lifetime?.callEnded();
    this.unfollow(this);
    if (this.outerSource) unlisten(this.outerSource, this);
  }

  /** A call that nobody awaits must not end the process because, say, some client has left. */
  private excuseIfAmbient(): void {
    if (this.aborted && this.around?.aborted) this.result?.catch(ignore);
  }

  /** Present if the caller is another pipeline's work, which passed its signal or context on. */
  private get handedOn(): Cancellation | undefined {
    const signal = this.outerSource ?? this.source;
    return signal && Cancellation.of(signal);
  }
}
