import type { ResilienceContext } from '../context.js';
import type { RejectionReason } from '../errors.js';
import type { Outcome } from '../outcome.js';
import type { Priority } from '../priority.js';

export type Severity = 'Debug' | 'Information' | 'Warning' | 'Error' | 'Critical';

/** What the callers of a pipeline got over some time. */
export interface CallFigures {
  readonly calls: number;
  /**
   * The share that did not fail, from 0 to 1. A 404 or a fallback's result is no failure, but a call
   * that its caller gave up is one.
   */
  readonly successRatio: number;
  /** How many of the calls their callers gave up. Absent if none. */
  readonly gaveUp?: number;
  /** Percentiles of their duration in milliseconds, up to 9% too high. */
  readonly p50: number;
  readonly p95: number;
  readonly p99: number;
}

/** What each event carries, by name. Durations are milliseconds. */
export interface ResilienceEventData {
  PipelineExecuting: object;
  PipelineExecuted: { outcome: Outcome; duration: number };
  ExecutionAttempt: {
    outcome: Outcome;
    attemptNumber: number;
    handled: boolean;
    /** Unknown for an attempt that began while nobody asked for timings. */
    duration: number | undefined;
  };
  OnRetry: { outcome: Outcome; attemptNumber: number; retryDelay: number };
  /** A retry or hedge was not made, because the budget is spent. */
  OnBudgetExhausted: { attemptNumber: number };
  OnTimeout: { timeout: number };
  OnFallback: { outcome: Outcome };
  OnHedging: { attemptNumber: number };
  OnRateLimiterRejected: { retryAfter: number | undefined; reason?: RejectionReason };
  OnBulkheadRejected: { reason?: RejectionReason };
  /** A strategy with `observeOnly` has let a call pass that it would not have let pass at once. */
  OnWouldRefuse: {
    code: 'CIRCUIT_OPEN' | 'RATE_LIMITED' | 'BULKHEAD_FULL';
    /** Present if the limit has a queue, in which the call might have waited instead. */
    mayQueue?: true;
  };
  /** Load shedding has turned a request away. `operationKey` names its route, if it has one. */
  OnRequestShed: {
    priority: Priority;
    /** More reasons may be added. */
    reason: 'queue-timeout' | 'queue-full' | 'closing' | 'client-left' | (string & {});
    /** Present if shedding only observes, and so the request was served. */
    observeOnly?: true;
  };
  /** The cache answered with an expired result, `age` old, in place of this failure. */
  OnStaleResult: { outcome: Outcome; age: number };
  /** A cache's store failed or was too slow. Raised at most every 30 s for each cache. */
  OnCacheStoreFailed: { error: unknown };
  /** A result cannot be serialised for a cache's store. Raised at most every 30 s for each cache. */
  OnResultNotStored: { error: unknown };
  OnCircuitOpened: {
    outcome: Outcome | undefined;
    breakDuration: number;
    isManual: boolean;
    /** Present if the breaker only observes, and so refuses nothing. */
    observeOnly?: true;
  };
  OnCircuitHalfOpened: object;
  OnCircuitClosed: { outcome: Outcome | undefined; isManual: boolean };
  'Chaos.OnLatency': { latency: number };
  'Chaos.OnFault': { fault: unknown };
  'Chaos.OnOutcome': { outcome: Outcome };
  'Chaos.OnBehavior': object;
  'Chaos.OnLostAnswer': { fault: unknown };
  /** The chaos of a `setChaos` has ended on this replica. Figures are absent without calls. */
  OnChaosEnded: {
    reason: 'expired' | 'aborted' | 'reset' | 'replaced' | 'stopped';
    duration: number;
    /** The last 30 to 60 s before it began. */
    before: CallFigures | undefined;
    during: CallFigures | undefined;
  };
  /**
   * A pipeline needs attention, or does so for a worse reason. `age` is that of its oldest call.
   *
   * @remarks
   * From worst to mildest, the troubles are `'stuck'`, `'failing'` and `'saturated'`. Pipelines are
   * checked once a second, and failures make one `'failing'` only if the latest came since the last
   * check. Denials are judged over the last 10 seconds or, where calls are rare, over the last ten
   * calls within two minutes.
   */
  OnPipelineTroubled: {
    trouble: 'stuck' | 'failing' | 'saturated';
    inFlight: number;
    queued: number;
    age: number | undefined;
    /** The latest failure, if the trouble is `'failing'`. */
    outcome: Outcome | undefined;
    /** Present if it is `'failing'` because nearly all of its calls get a 401 or a 403. */
    denied?: true;
  };
  /** It has had no trouble for 10 s. The trouble lasted this `duration`. */
  OnPipelineRecovered: { duration: number };
  OnReload: object;
  ReloadFailed: { error: unknown };
  /** The store stopped answering. Shared strategies follow its `onFailure` until it recovers. */
  OnStoreLost: { error: unknown };
  /** The store answers again, after an outage of this `duration`. */
  OnStoreRecovered: { duration: number };
  /**
   * A callback such as `onRetry` threw or rejected. The call went on as if it had not.
   *
   * @remarks
   * A module always logs this event. Outside a module it goes to `onEvent` or, without one, becomes
   * a `ResilienceWarning` of the process.
   */
  ObserverFailed: { error: unknown };
}

/** What all events have. */
export interface ResilienceEventBase {
  readonly severity: Severity;
  /** The pipeline that owns the strategy. */
  readonly pipeline: string | undefined;
  /** The strategy's name; absent from events of the pipeline as a whole. */
  readonly strategy: string | undefined;
  readonly operationKey: string | undefined;
  readonly partition: string | undefined;
  /** Absent when no call caused the event. */
  readonly context: ResilienceContext | undefined;
}

/**
 * Something that a pipeline did. Narrow it by `name`.
 *
 * @remarks
 * `ResilienceEvents.events$` carries an application's events until it shuts down. Events are also
 * published on the `diagnostics_channel` named `nestjs-resilience-pipelines:event`. Calls are timed
 * while that channel has a subscriber, and Node raises such a subscriber's error as an uncaught
 * exception.
 */
export type ResilienceEvent = {
  [Name in keyof ResilienceEventData]: { readonly name: Name } & ResilienceEventBase &
    Readonly<ResilienceEventData[Name]>;
}[keyof ResilienceEventData];

export type ResilienceListener = (event: ResilienceEvent) => unknown;

/** The fields of events that hold milliseconds, each with the words that lead up to it in a sentence. */
export const DURATION_FIELDS = {
  duration: 'took',
  retryDelay: 'waits',
  timeout: 'after',
  breakDuration: 'for',
  retryAfter: 'retry after',
  latency: 'adds',
  age: 'aged',
  p50: 'p50',
  p95: 'p95',
  p99: 'p99',
};
