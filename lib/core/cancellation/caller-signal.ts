import type { CallOptions } from '../call.js';
import { show } from '../util/show.js';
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
export function cancellationOf({ signal, outerSignal }: CallOptions): CallerCancellation {
  if (signal && !isAbortSignal(signal)) {
    throw new TypeError(`signal must be an AbortSignal, found ${show(signal)}`);
  }
  return new CallerCancellation(signal || undefined, outerSignal);
}

/** The outermost cancellation of a call that its caller can abort. */
export class CallerCancellation extends Cancellation {
  constructor(
    private readonly source: AbortSignal | undefined,
    private readonly outerSource: AbortSignal | undefined,
  ) {
    super(undefined);
  }

  /** Present if the caller is another pipeline's work, which passed its signal or context on. */
  protected override get outer(): Cancellation | undefined {
    const signal = this.outerSource ?? this.source;
    return signal && Cancellation.of(signal);
  }

  protected override timeToDeadline(): number {
    return this.outer?.timeLeft() ?? Infinity;
  }

  protected override succeed(result: unknown): void {
    if (!this.aborted) this.context?.call.rules.release.give(result);
    super.succeed(result);
  }

  protected override begin(): void {
    if (this.source) listen(this.source, this);
    if (this.outerSource && !this.aborted) listen(this.outerSource, this);
  }

  protected override end(): void {
    super.end();
    if (this.source) unlisten(this.source, this);
    if (this.outerSource) unlisten(this.outerSource, this);
  }
}
