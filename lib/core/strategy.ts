import type { ResilienceContext } from './context.js';
import type { RefusalError } from './errors.js';
import type { ResilienceEventData, Severity } from './events/events.js';
import type { Outcome } from './outcome.js';
import type { CallKeys } from './results/call-keys.js';
import type { StrategyContext } from './strategy-context.js';
import type { Clock } from './time/clock.js';

/** The rest of the pipeline. Each call of it is an attempt. It rejects, but never throws. */
export type Next<C = StrategyContext> = (context: C) => Promise<unknown>;

/** One layer of a pipeline, as `PipelineBuilder.addStrategy` takes it. */
export interface Strategy {
  /** The type of strategy, as `describe()` shows it. */
  readonly kind: string;
  /** Names this strategy in events. @default the kind */
  readonly name?: string;
  /** Shown by `describe()`. @default {} */
  readonly options?: object;
  /** Whether each partition gets an instance of its own. @default false */
  readonly partitioned?: boolean;
  /**
   * Whether it may run a call more than once, as a retry does. Start-up then asks for `@SafeToRepeat()`
   * on a route that writes, each attempt of an HTTP request may go to another endpoint, and the testing
   * module skips its waits.
   *
   * @default false
   */
  readonly repeats?: boolean;
  /** Called once for each pipeline, or partition, that holds the strategy. */
  create(host: StrategyHost): StrategyExecutor;
}

/** A running strategy, with whatever state it keeps. */
export interface StrategyExecutor {
  execute(next: Next, context: StrategyContext): Promise<unknown>;
  /**
   * What evicting its partition would lose: nothing (`'idle'`), recent history (`'recent'`), or state
   * that must be kept (`'busy'`), such as an open circuit or a held permit.
   *
   * @default 'recent'
   */
  retention?(): Retention;
  /**
   * Called once, when its partition is evicted, a reload drops it, or the application has shut down.
   * It is not awaited, and calls in flight go on.
   */
  dispose?(): unknown;
}

/** What a pipeline provides to each of its strategies. */
export interface StrategyHost {
  /** The pipeline's name. */
  readonly pipeline: string | undefined;
  readonly clock: Clock;
  /** A number from 0 up to 1. */
  readonly random: () => number;
  /** True while somebody listens to the events of healthy calls. Otherwise, spare them the timing. */
  readonly tracing: boolean;
  /** True once the application's destroy hooks have run, when no call may wait any more. */
  readonly closing: boolean;
  /** Publishes an event. To add your own, augment `ResilienceEventData`. */
  emit<Name extends keyof ResilienceEventData>(
    name: Name,
    severity: Severity,
    context: ResilienceContext | undefined,
    data: ResilienceEventData[Name],
  ): void;
  /** Reports a refusal to events, metrics and the dashboard. Gives the error back, for you to throw. */
  refuse<E extends RefusalError>(error: E, context: ResilienceContext): E;
  /** Calls a user's observer, if there is one. Its failure is reported; this never rejects. */
  notify<Args>(observer: ((args: Args) => unknown) | undefined, args: Args): Promise<void>;
  /**
   * Whether a shutdown leaves the call time for so long a wait.
   * @param outcome What the call ends with if not. Its sender is then told to try again elsewhere.
   */
  canWait(ms: number, context: StrategyContext, outcome?: Outcome): boolean;
  /** Waits on the clock. Rejects on an abort, and gives `false` as soon as `canWait` would. */
  wait(ms: number, context: StrategyContext, outcome?: Outcome): Promise<boolean>;
  /**
   * Runs work that saves what a failed call would lose. A shutdown waits briefly for it, and lets its
   * calls retry and queue.
   */
  holdShutdown<T>(work: () => Promise<T>): Promise<T>;
}

export type CircuitState = 'closed' | 'open' | 'half-open' | 'isolated';

/** The part of a circuit that can be read and steered from outside. */
export interface CircuitHandle {
  readonly state: CircuitState;
  /** @internal Absent while it is closed. */
  readonly trip: CircuitTrip | undefined;
  isolate(options?: { silent: boolean }): void;
  close(options?: { silent: boolean }): void;
}

export type Retention = 'idle' | 'recent' | 'busy';

/** Why a circuit is not closed. Times are on the pipeline's clock. */
export interface CircuitTrip {
  /** When it was last closed. Failed probes do not move it. */
  readonly since: number;
  /** Opened by hand, by this replica's calls or counts, or by another replica. */
  readonly by: 'hand' | 'this replica' | 'the fleet';
  /** The counts that first opened it. */
  readonly counts?: { readonly total: number; readonly failures: number } | undefined;
  /** The error, or else the response's status, of the latest call here that opened it. */
  readonly error?: unknown;
  readonly status?: number | undefined;
  /** When the break ends. Absent once it has, and for one without end. */
  readonly nextProbeAt?: number | undefined;
}

/** How much of a bulkhead's or a rate limiter's limit this replica is using. */
export interface LimitUsage {
  readonly limit: number;
  readonly taken: number;
  /** Calls that wait for a permit. */
  readonly queued: number;
}

/** What a strategy that reuses results does when they are out of date. */
export interface Reuse {
  readonly keys: CallKeys;
  /** Neither rejects. */
  evict(key: string): Promise<void>;
  evictAll(): Promise<void>;
}

/** A running strategy, with what partitions, controls and gauges read of a built-in one. */
export interface StrategyInstance extends StrategyExecutor {
  readonly circuit?: CircuitHandle;
  readonly reuse?: Reuse;
  /** Has later calls join none of the runs that are under way. */
  forgetRuns?(): void;
  /** Present in a strategy that limits calls. */
  readonly usage?: LimitUsage;
  /** When the first call in its queue joined, on the pipeline's clock. */
  readonly waitingSince?: number | undefined;
}
