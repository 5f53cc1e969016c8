import { AsyncResource } from 'node:async_hooks';
import type { Call } from './call.js';
import { Cancellation } from './cancellation/cancellation.js';
import { failsByDefault } from './failure/failure-test.js';
import { forbidsRetry, requestedWaitOf, wasShed } from './failure/requested-wait.js';
import { checkCost } from './limits/cost.js';
import { type Outcome, promiseOf, unwrap } from './outcome.js';
import type { Priority } from './priority.js';
import type { StrategyInstance } from './strategy.js';
import type {
  FailureUse,
  RepeatOptions,
  StrategyContext,
  StreamFollower,
} from './strategy-context.js';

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
  /** The call's place in queues. */
  readonly priority: Priority;
  /** The same for all attempts of this call, and for no other call. */
  readonly idempotencyKey: string;
  /**
   * Tells each rate limiter with a `cost` around this attempt what it has really used in all. It may be
   * called again, up to the end of a stream, and the last figure counts.
   *
   * @throws ResilienceConfigError if the cost is negative or not a number.
   */
  readonly reportCost: (cost: number) => void;
}

/** A partition that the call is inside of. Nested pipelines each have their own. */
export interface EnteredPartition {
  readonly key: string;
  readonly owner: object;
  readonly instances: ReadonlyMap<string, StrategyInstance>;
  readonly outer: EnteredPartition | undefined;
}

const NO_ARGS: readonly unknown[] = Object.freeze([]);

/** Immutable: a strategy that changes something for the layers inside it makes a child. */
export class Context implements StrategyContext {
  constructor(
    readonly call: Call,
    readonly cancellation: Cancellation | undefined,
    readonly attemptNumber: number,
    readonly partitions: EnteredPartition | undefined,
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

  /** Whether a strategy of the pipeline can keep the call waiting in a queue. */
  get mayQueue(): boolean {
    return this.call.pipeline.queues;
  }

  get streams(): boolean {
    return this.call.streams;
  }

  get operationKey(): string | undefined {
    return this.call.options.operationKey;
  }

  get args(): readonly unknown[] {
    return this.call.invocation?.args ?? NO_ARGS;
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

  get priority(): Priority {
    return this.call.priority ?? 'normal';
  }

  // A getter, so that work may take the function out of its context.
  get reportCost(): (cost: number) => void {
    return (cost) => this.passCostOut(checkCost(cost, 'context.reportCost'));
  }

  throwIfAborted(): void {
    if (this.aborted) throw this.reason;
  }

  untilAborted<T>(work: () => Promise<T>): Promise<T> {
    const start = (): Promise<T> => promiseOf(work, undefined);
    if (!this.cancellation) return start();
    const guard = new Cancellation(this.cancellation);
    return guard.run(start, this.under(guard));
  }

  timeLeft(): number {
    return this.cancellation?.timeLeft() ?? Infinity;
  }

  isFailure(outcome: Outcome, use: FailureUse): boolean {
    return failsByDefault(outcome, use, this);
  }

  mayRepeat(outcome?: Outcome, { start = 'now', respectRetryAfter }: RepeatOptions = {}): boolean {
    const { isCommitted, rules, nesting } = this.call;
    if (this.aborted || isCommitted || rules?.mayRepeat(outcome, start) === false) return false;
    if (!outcome) return true;
    const obeysServer = respectRetryAfter ?? (start !== 'hedge' || nesting?.propagation.retries);
    return !nesting?.isSpent(outcome) && !(obeysServer && forbidsRetry(outcome));
  }

  requestedWait(outcome: Outcome, longest = Infinity): number | undefined {
    const endpoints = this.call.rules?.endpoints;
    return endpoints ? endpoints.requestedWait(longest) : requestedWaitOf(outcome);
  }

  mayReplace(outcome: Outcome, method?: string): boolean {
    const { isCommitted, rules, invocation } = this.call;
    if (isCommitted || rules?.mayReplace?.(outcome, method !== undefined) === false) return false;
    // Methods that fall back to each other end after one round.
    return method === undefined || !invocation?.standsInFor(method);
  }

  isInconclusive(outcome: Outcome): boolean {
    const { rules, nesting } = this.call;
    // A server that sheds is serving all that it can, and an open circuit would stop the important calls too.
    if (wasShed(outcome) || rules?.isOwnDoing?.(outcome)) return true;
    return nesting?.ranIntoDeadline(outcome, this) ?? false;
  }

  forAttempt(attemptNumber: number): Context {
    if (attemptNumber > 0) this.call.nesting?.noteRepeat();
    return new Context(this.call, this.cancellation, attemptNumber, this.partitions, this);
  }

  attemptWith(work: (context: Context) => unknown): Promise<unknown> {
    return this.call.attempt(new AttemptContext(this), work);
  }

  inject(outcome: Outcome): Promise<unknown> {
    const { rules, pipeline } = this.call;
    const { attemptHook } = pipeline.host.services.events;
    const settle = (): Promise<unknown> => promiseOf(unwrap, outcome);
    const result = attemptHook?.(settle, this, pipeline.host.pipeline, true) ?? settle();
    return result.catch((fault: unknown) => rules?.asResponse?.(fault) ?? Promise.reject(fault));
  }

  callMethod(method: string): Promise<unknown> | undefined {
    return this.call.invocation?.fallBackTo(method, this);
  }

  stop(outcome: Outcome): void {
    this.call.closeStreams(this);
    // A result keeps its signal, since it may yet be returned with its body.
    if (!outcome.ok) this.call.attemptSignals.abortUnder(this);
  }

  discard(outcome: Outcome): void {
    this.call.closeStreams(this);
    this.call.release(outcome, this);
    this.call.attemptSignals.abortUnder(this);
  }

  afterWork(callback: () => unknown, { abandoned = true } = {}): void {
    const { call } = this;
    const running = abandoned ? call.abandonedWork.under(this) : [];
    const notify = (): void => void call.pipeline.host.notify(callback, undefined);
    if (running.length === 0 && !call.streams) return notify();
    const bound = AsyncResource.bind(notify);
    if (running.length === 0) return call.afterStream(this, bound);
    void Promise.all(running).then(() => call.afterStream(this, bound));
  }

  hearingCosts(listener: (cost: number) => void): Context {
    return new CostContext(this, listener);
  }

  followStream(follower: StreamFollower): boolean {
    return this.call.followStream(this, follower);
  }

  passCostOut(cost: number): void {
    this.parent?.passCostOut(cost);
  }

  /** Whether this is `context`, or was made from it. */
  isUnder(context: Context): boolean {
    return this === context || (this.parent?.isUnder(context) ?? false);
  }

  under(cancellation: Cancellation): Context {
    return new Context(this.call, cancellation, this.attemptNumber, this.partitions, this);
  }

  inPartition(partitions: EnteredPartition): Context {
    return new Context(this.call, this.cancellation, this.attemptNumber, partitions, this);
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

/** For a context that adds something of its own to its parent's. */
export class ChildContext extends Context {
  declare readonly parent: Context;

  constructor(parent: Context, cancellation = parent.cancellation, number = parent.attemptNumber) {
    super(parent.call, cancellation, number, parent.partitions, parent);
  }
}

class CostContext extends ChildContext {
  constructor(
    parent: Context,
    private readonly listener: (cost: number) => void,
  ) {
    super(parent);
  }

  override passCostOut(cost: number): void {
    this.listener(cost);
    super.passCostOut(cost);
  }
}

/** The context of one run of the work. Its signal is its own, so it can be aborted alone. */
export class AttemptContext extends Context {
  /** Its place among the call's attempts, from 1. */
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
