import type { Call } from './call.js';
import { Cancellation } from './cancellation/cancellation.js';
import type { Outcome } from './outcome.js';
import type { Next, StrategyInstance } from './strategy.js';

/**
 * What the work and every callback can know about the call.
 * @typeParam Args The decorated method's first parameters, for a `key` or `partitionBy` that reads them.
 */
export interface ResilienceContext<Args extends readonly unknown[] = readonly unknown[]> {
  /** Aborts when this attempt's result is no longer wanted. Pass it to whatever does the I/O. */
  readonly signal: AbortSignal;
  /** 0 for the first attempt, then 1, 2, … for retries or hedges. */
  readonly attemptNumber: number;
  /** The caller's name for the operation; `Class.method` under a decorator. */
  readonly operationKey: string | undefined;
  /** The decorated method's arguments; empty otherwise. */
  readonly args: Args;
  /** Your own values, shared by the call's callbacks and attempts. */
  readonly properties: Map<unknown, unknown>;
  /** The key whose state the call uses, if any. */
  readonly partition: string | undefined;
  /** The same for all attempts of this call, and for no other call. */
  readonly idempotencyKey: string;
}

/** The context as a strategy sees it. Pass it, or one made by `forAttempt`, to `next`. */
export interface StrategyContext extends ResilienceContext {
  /** `signal.aborted`, without the cost of making a signal. */
  readonly aborted: boolean;
  /** The same context with another `attemptNumber`. */
  forAttempt(attemptNumber: number): StrategyContext;
  /** Frees an outcome of `next` that the strategy will not return, and aborts its attempt's signal. */
  discard(outcome: Outcome): void;
}

/** A partition that the call is inside of. Nested pipelines each have their own. */
export interface PartitionScope {
  readonly key: string;
  readonly owner: object;
  readonly instances: ReadonlyMap<string, StrategyInstance>;
  readonly outer: PartitionScope | undefined;
}

const NO_ARGS: readonly unknown[] = Object.freeze([]);

/** Immutable: a strategy that changes something for the layers inside it makes a child. */
export class Context implements StrategyContext {
  constructor(
    readonly call: Call,
    readonly cancellation: Cancellation | undefined,
    readonly attemptNumber: number,
    readonly partitions: PartitionScope | undefined,
    readonly parent: Context | undefined,
  ) {}

  get signal(): AbortSignal {
    return this.cancellation ? this.cancellation.signal : this.call.idleSignal;
  }

  get aborted(): boolean {
    return this.cancellation !== undefined && this.cancellation.aborted;
  }

  get reason(): unknown {
    return this.cancellation?.reason;
  }

  get operationKey(): string | undefined {
    return this.call.options.operationKey;
  }

  get args(): readonly unknown[] {
    return this.call.method?.args ?? NO_ARGS;
  }

  get properties(): Map<unknown, unknown> {
    return (this.parent ?? this.call).properties;
  }

  get partition(): string | undefined {
    return this.partitions?.key ?? this.call.options.partition;
  }

  get idempotencyKey(): string {
    return this.call.idempotencyKey;
  }

  forAttempt(attemptNumber: number): Context {
    return new Context(this.call, this.cancellation, attemptNumber, this.partitions, this);
  }

  under(cancellation: Cancellation): Context {
    return new Context(this.call, cancellation, this.attemptNumber, this.partitions, this);
  }

  inPartition(partitions: PartitionScope): Context {
    return new Context(this.call, this.cancellation, this.attemptNumber, partitions, this);
  }

  discard(outcome: Outcome): void {
    this.call.stop(this);
    this.call.discard(outcome, this);
    this.call.attemptSignals.abortUnder(this);
  }

  /** Milliseconds until the nearest timeout around this point. */
  timeLeft(): number {
    return this.cancellation?.timeLeft() ?? Infinity;
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  /** Calls `work`, but stops waiting for it on an abort. */
  untilAborted(work: Next<Context>): Promise<unknown> {
    if (!this.cancellation) return work(this);
    const guard = new Cancellation(this.cancellation);
    return guard.run(work, this.under(guard));
  }

  /** Leaves out the call's arguments, because events and callback arguments end up in logs. */
  toJSON(): object {
    const { operationKey, attemptNumber, partition } = this;
    return { operationKey, attemptNumber, partition };
  }

  [Symbol.for('nodejs.util.inspect.custom')](): object {
    return this.toJSON();
  }
}

/** The context of one run of the work. Its signal is its own, so it can be aborted alone. */
export class AttemptContext extends Context {
  readonly serial: number;
  private ownSignal: AbortSignal | undefined = undefined;

  constructor(parent: Context) {
    super(parent.call, parent.cancellation, parent.attemptNumber, parent.partitions, parent);
    this.serial = ++parent.call.attemptsStarted;
  }

  override get signal(): AbortSignal {
    return (this.ownSignal ??= this.call.attemptSignals.create(this));
  }
}
