import { randomUUID } from 'node:crypto';
import { AttemptSignals } from './cancellation/attempt-signals.js';
import type { Context } from './context.js';
import { requestedWaitOf } from './failure/requested-wait.js';
import type { Verdict } from './failure/verdict.js';
import { type Outcome, promiseOf, rejection } from './outcome.js';
import type { Nesting } from './propagation/nesting.js';
import { ReleasePolicy } from './results/release-policy.js';
import type { StrategyInstance } from './strategy.js';

/** What a caller may say about one call. */
export interface ExecuteOptions {
  /** Aborting it rejects the call at once with its reason. @default none */
  signal?: AbortSignal | undefined;
  /** Names the operation in events, logs and metrics. @default none */
  operationKey?: string | undefined;
  /** Becomes `context.properties`. A `Map` is used as it is, an object is copied. @default empty */
  properties?: Map<unknown, unknown> | Readonly<Record<string, unknown>> | undefined;
  /** Whose state to use, such as a tenant's. @default what `partitionBy` gives, else none */
  partition?: string | undefined;
  /** Becomes `context.idempotencyKey`. @default a new UUID */
  idempotencyKey?: string | undefined;
}

/** What we may add to those, for a call that is made from inside another's attempt. */
export interface CallOptions extends ExecuteOptions {
  /** That attempt's signal, where `signal` is another. */
  readonly outerSignal?: AbortSignal | undefined;
  /** That attempt, if this is the same call going on behind somebody else's decorator. */
  readonly continues?: Context | undefined;
  /** Present if the work is a handler whose attempts share a response, a stream or a message. */
  readonly limits?: CallLimits | undefined;
}

/** A transport's say in what strategies do with a call. */
export interface CallLimits {
  /** As the methods of `Call`. */
  mayRepeat(outcome?: Outcome): boolean;
  mayHedge(outcome?: Outcome): boolean;
  /** @param byMethod The fallback is a method, which would get the handler's arguments. */
  mayReplace(outcome: Outcome, byMethod: boolean): boolean;
  /** Asked after a retry's wait, during which an abandoned attempt may have gone on working. */
  mayRetryNow(): Promise<boolean>;
  /** Told of each error that a strategy keeps from the caller. */
  noteFailure(error: unknown): void;
}

/** The decorated method behind a call. */
export interface MethodCall {
  readonly instance: object;
  readonly args: readonly unknown[];
  /** Identifies this method on this instance; absent unless the instance is a singleton. */
  readonly identity: string | undefined;
  /** As `identity`, and the same in every process; absent unless Nest's providers tell the instance apart. */
  readonly sharedIdentity: string | undefined;
  /** The arguments without those that our parameter decorators fill. */
  readonly ownArgs: readonly unknown[];
  /** Whether this call is the fallback of that method, directly or through others. */
  standsInFor(method: string): boolean;
  /** Makes `call`, which calls that method as this one's fallback, with the arguments it is given. */
  fallBackTo(
    method: string,
    context: Context,
    call: (args: readonly unknown[]) => unknown,
  ): unknown;
}

/** A layer that chooses where each attempt goes. */
export interface Router extends StrategyInstance {
  /** The destination chosen for the attempt, as a partition key. */
  destinationOf(context: Context): string;
}

/** What holds for every call of one pipeline. */
export interface CallRules {
  readonly release: ReleasePolicy;
  /** One of its strategies can keep a call waiting in a queue. */
  readonly queues: boolean;
}

export const DEFAULT_RULES: CallRules = { release: new ReleasePolicy(), queues: false };

interface Lazy {
  properties?: Map<unknown, unknown>;
  idempotencyKey?: string;
  signal?: AbortSignal;
  attemptSignals?: AttemptSignals;
  failedResponses?: WeakSet<object>;
}

/** One call through a pipeline: the work, and what all of its attempts share. */
export class Call {
  /** Set by the engine as the call starts. */
  rules = DEFAULT_RULES;
  /** The outermost layer, if it is the last to see the result before the caller does. */
  lastLayer: StrategyInstance | undefined = undefined;
  /** How often the work has been started. */
  attemptsStarted = 0;
  /** Set by the engine, where calls propagate. */
  nesting: Nesting | undefined = undefined;
  private lazy: Lazy | undefined = undefined;

  constructor(
    protected readonly work: (context: Context) => unknown,
    readonly options: CallOptions,
    readonly method: MethodCall | undefined,
  ) {}

  get properties(): Map<unknown, unknown> {
    return ((this.lazy ??= {}).properties ??= toMap(this.options.properties));
  }

  get idempotencyKey(): string {
    return this.options.idempotencyKey ?? ((this.lazy ??= {}).idempotencyKey ??= randomUUID());
  }

  /** The signal of a call that cannot be aborted. One shared by all calls would leak listeners. */
  get idleSignal(): AbortSignal {
    return ((this.lazy ??= {}).signal ??= new AbortController().signal);
  }

  get attemptSignals(): AttemptSignals {
    return ((this.lazy ??= {}).attemptSignals ??= new AttemptSignals());
  }

  /** The responses that a strategy has judged to be failures. The call may still return one. */
  get failedResponses(): WeakSet<object> {
    return ((this.lazy ??= {}).failedResponses ??= new WeakSet());
  }

  /** True when the work goes on after its first value, as an Observable does. */
  get streams(): boolean {
    return false;
  }

  /** True when the call itself decides whose state it uses: by a partition, or by a router. */
  get keyed(): boolean {
    return this.options.partition !== undefined;
  }

  get router(): Router | undefined {
    return undefined;
  }

  /** Whether a retry is safe after `outcome` or, without one, however the earlier attempts end. */
  mayRepeat(outcome?: Outcome): boolean {
    return this.options.limits?.mayRepeat(outcome) ?? true;
  }

  /** As `mayRepeat`, for a hedge. */
  mayHedge(outcome?: Outcome): boolean {
    return this.mayRepeat(outcome) && (this.options.limits?.mayHedge(outcome) ?? true);
  }

  /** Whether a fallback's result would still reach the caller. */
  mayReplace(): boolean {
    return true;
  }

  /** Lets a kind of call correct the verdict that the outcome would get by itself. */
  verdictOn(_outcome: Outcome, verdict: Verdict): Verdict {
    return verdict;
  }

  /** True for an outcome that our own side may have caused. It wins no race, and no breaker counts it. */
  isInconclusive(_outcome: Outcome): boolean {
    return false;
  }

  /** True for an answer that only says that an earlier attempt is still at work, whatever `shouldHandle` thinks. */
  isBusy(_outcome: Outcome): boolean {
    return false;
  }

  /**
   * How long the place where the next attempt would go has asked us to wait, if it has.
   * @param _longest The most that the retry would accept.
   */
  requestedWait(outcome: Outcome, _longest: number): number | undefined {
    return requestedWaitOf(outcome);
  }

  /** What a log line says about the call, beside its `operationKey`. */
  logFields(_context: Context): Record<string, string> {
    return {};
  }

  /** Ends an attempt with a fault from chaos, in the form that a real one would have. */
  injectFault(fault: unknown): Promise<unknown> {
    return rejection(fault);
  }

  attempt(context: Context): Promise<unknown> {
    return promiseOf(this.work, context);
  }

  /** Makes an attempt with other work, such as a hedge's action. */
  attemptWith(work: (context: Context) => unknown, context: Context): Promise<unknown> {
    return promiseOf(work, context);
  }

  /** Returns a layer's result. One that goes on to the caller is noted, so that it is never released. */
  handOn(layer: StrategyInstance, result: unknown): unknown {
    return layer === this.lastLayer ? this.rules.release.give(result) : result;
  }

  /** Ends the streams that the attempts made under `context` still have open. */
  stop(_context: Context): void {}

  /** Frees what an outcome holds, as no caller will see it. */
  discard(outcome: Outcome, context: Context): void {
    if (outcome.ok) this.rules.release.discard(outcome.result, context);
    else this.options.limits?.noteFailure(outcome.error);
  }

  /** Runs `callback` once the settled attempts under `context` have stopped working. */
  afterWork(_context: Context, callback: () => void): void {
    callback();
  }
}

export function toMap(properties: ExecuteOptions['properties']): Map<unknown, unknown> {
  if (properties && Symbol.iterator in properties) return properties;
  return new Map(Object.entries(properties ?? {}));
}
