import { randomUUID } from 'node:crypto';
import type { CallRules } from './call-rules.js';
import { AbandonedWork } from './cancellation/abandoned-work.js';
import { AttemptSignals } from './cancellation/attempt-signals.js';
import type { AttemptContext, Context } from './context.js';
import type { AttemptHook } from './events/event-hub.js';
import type { Host } from './host.js';
import { type Outcome, promiseOf } from './outcome.js';
import type { Priority } from './priority.js';
import type { Nesting } from './propagation/nesting.js';
import type { ReleasePolicy } from './results/release-policy.js';
import type { StreamFollower } from './strategy-context.js';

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
  /**
   * Its place in queues.
   * @default what `priorityBy` gives, else that of the call around it, else 'normal'
   */
  priority?: Priority | undefined;
  /** Becomes `context.idempotencyKey`. @default a new UUID */
  idempotencyKey?: string | undefined;
}

/** What the library itself may add to those. */
export interface CallOptions extends ExecuteOptions {
  /** The signal of the attempt in which the call is made, where `signal` is another. */
  readonly outerSignal?: AbortSignal | undefined;
  /** That attempt, if this is the same call going on behind somebody else's decorator. */
  readonly continues?: Context | undefined;
  /** The priority of the call in which this one is made. */
  readonly outerPriority?: Priority | undefined;
  readonly rules?: CallRules | undefined;
}

/** The call of a decorated method. */
export interface Invocation {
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
  /** Calls that method as this one's fallback, if the instance has it. */
  fallBackTo(method: string, context: Context): Promise<unknown> | undefined;
}

/** What holds for every call of one pipeline. */
export interface PipelineFacts {
  /** The name of the pipeline or method that runs them. Their events may name another. */
  readonly name: string | undefined;
  readonly host: Host;
  readonly release: ReleasePolicy;
  /** One of its strategies can keep a call waiting in a queue. */
  readonly queues: boolean;
}

/** A call's stays in queues. */
export interface QueueStays {
  /** In how many queues its attempts are waiting now. */
  waiting: number;
  /** The milliseconds of the stays that have ended. */
  waited: number;
}

export type Work = (context: Context) => unknown;

/** What few calls need, and so is made on first use. */
interface Lazy {
  properties?: Map<unknown, unknown>;
  idempotencyKey?: string;
  signal?: AbortSignal;
  attemptSignals?: AttemptSignals;
  abandonedWork?: AbandonedWork;
  failedResponses?: WeakSet<object>;
  wrappers?: AttemptHook[];
  interceptor?: AttemptHook | undefined;
  queueStays?: QueueStays;
  priority?: Priority | undefined;
}

/** One call through a pipeline: the work, and what all of its attempts share. */
export class Call {
  /** Set by the engine as the call starts. */
  pipeline = undefined as unknown as PipelineFacts;
  /** Set by the engine, where calls propagate. */
  nesting: Nesting | undefined = undefined;
  /** Set by the engine: tells the application's `Lifetime` whether a drain has ended its waits. */
  generation = 0;
  /** How often the work has been started. */
  attemptsStarted = 0;
  private lazy: Lazy | undefined = undefined;

  constructor(
    protected readonly work: Work,
    readonly options: CallOptions,
    readonly invocation?: Invocation,
  ) {}

  get rules(): CallRules | undefined {
    return this.options.rules;
  }

  get properties(): Map<unknown, unknown> {
    return ((this.lazy ??= {}).properties ??= toMap(this.options.properties));
  }

  get idempotencyKey(): string {
    return this.options.idempotencyKey ?? ((this.lazy ??= {}).idempotencyKey ??= randomUUID());
  }

  /** What its caller or a `priorityBy` has chosen, as opposed to what it inherits. */
  get ownPriority(): Priority | undefined {
    const { priority, continues } = this.options;
    return priority ?? continues?.call.ownPriority ?? this.lazy?.priority;
  }

  set ownPriority(priority: Priority | undefined) {
    (this.lazy ??= {}).priority = priority;
  }

  get priority(): Priority | undefined {
    return this.ownPriority ?? this.options.outerPriority ?? this.nesting?.around?.priority;
  }

  /** The signal of a call that cannot be aborted. One shared by all calls would leak listeners. */
  get idleSignal(): AbortSignal {
    return ((this.lazy ??= {}).signal ??= new AbortController().signal);
  }

  get attemptSignals(): AttemptSignals {
    return ((this.lazy ??= {}).attemptSignals ??= new AttemptSignals());
  }

  get abandonedWork(): AbandonedWork {
    const outer = this.options.continues?.call.abandonedWork;
    return outer ?? ((this.lazy ??= {}).abandonedWork ??= new AbandonedWork());
  }

  /** The responses that a strategy has judged to be failures. The call may still return one. */
  get failedResponses(): WeakSet<object> {
    return ((this.lazy ??= {}).failedResponses ??= new WeakSet());
  }

  get queueStays(): QueueStays {
    return ((this.lazy ??= {}).queueStays ??= { waiting: 0, waited: 0 });
  }

  /** True when the work goes on after its first value, as an Observable does. */
  get streams(): boolean {
    return false;
  }

  /** True once the caller gets the values of one attempt, so that nothing can take its place. */
  get isCommitted(): boolean {
    return false;
  }

  /** Runs the call's work once, or other work in its place. */
  attempt(context: AttemptContext, work = this.work): Promise<unknown> {
    const isWrapped = this.nesting ?? this.lazy?.wrappers;
    return isWrapped ? this.runWrapped(work, context) : this.run(work, context);
  }

  /** Another call of the same work, without the caller's signal. */
  copy(): Call {
    const { operationKey, partition, rules } = this.options;
    const { priority, properties } = this;
    const options = { operationKey, partition, rules, priority, properties: new Map(properties) };
    const copy = new Call(this.work, options, this.invocation);
    copy.pipeline = this.pipeline;
    for (const wrapper of this.lazy?.wrappers ?? []) copy.aroundAttempts(wrapper);
    if (this.lazy?.interceptor) copy.intercept(this.lazy.interceptor);
    return copy;
  }

  /** Has `wrapper` surround each attempt. */
  aroundAttempts(wrapper: AttemptHook): this {
    ((this.lazy ??= {}).wrappers ??= []).push(wrapper);
    return this;
  }

  /** Has `interceptor` stand in for each run of the call's own work, and so not for a fallback's. */
  intercept(interceptor: AttemptHook): void {
    this.lazy ??= {};
    this.lazy.wrappers ??= [];
    this.lazy.interceptor = interceptor;
  }

  /** Frees what an outcome holds, as no caller will see it. */
  release(outcome: Outcome, context: Context): void {
    if (outcome.ok) this.pipeline.release.discard(outcome.result, context);
    this.rules?.discarded(outcome, context);
  }

  /** Ends the streams that the attempts under `context` still have open. */
  closeStreams(_context: Context): void {}

  /** Runs `callback` when the stream that an attempt under `context` has opened ends. */
  afterStream(_context: Context, callback: () => void): void {
    callback();
  }

  /** Gives false unless an attempt under `context` has opened a stream. */
  followStream(_context: Context, _follower: StreamFollower): boolean {
    return false;
  }

  protected run(work: Work, context: Context): Promise<unknown> {
    return promiseOf(work, context);
  }

  private runWrapped(work: Work, context: AttemptContext): Promise<unknown> {
    let run = (): Promise<unknown> => this.run(work, context);
    const { pipeline } = this.pipeline.host;
    const interceptor = work === this.work && this.lazy?.interceptor;
    if (interceptor) run = interceptor.bind(null, run, context, pipeline);
    for (const hook of this.lazy?.wrappers ?? []) run = hook.bind(null, run, context, pipeline);
    return this.nesting ? this.nesting.attempt(run, context) : run();
  }
}

export function toMap(properties: ExecuteOptions['properties']): Map<unknown, unknown> {
  if (properties && Symbol.iterator in properties) return properties;
  return new Map(Object.entries(properties ?? {}));
}
