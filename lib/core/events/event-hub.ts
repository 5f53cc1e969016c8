import { channel } from 'node:diagnostics_channel';
import type { Call } from '../call.js';
import type { Context, ResilienceContext } from '../context.js';
import type { ResilienceErrorCode } from '../errors.js';
import type { Outcome } from '../outcome.js';
import { show } from '../util/show.js';
import { isThenable } from '../util/values.js';
import type { ResilienceEvent, ResilienceListener } from './events.js';

/** Carries the events of every pipeline in the process. Held here, or Node would collect it. */
const diagnostics = channel('nestjs-resilience-pipelines:event');

interface Subscription {
  readonly listener: ResilienceListener;
  readonly tracing: boolean;
  readonly reportsFailures: boolean;
}

/** A call that a strategy refused, even if a fallback or a retry hid that from the caller. */
export interface Refusal {
  readonly pipeline: string | undefined;
  readonly strategy: string | undefined;
  readonly code: ResilienceErrorCode;
  readonly context: ResilienceContext;
  /** An event has been published for it too. */
  readonly hasEvent: boolean;
}

/**
 * Surrounds one run of a call's work. It must call `run` once, at once, and return its promise.
 * @param isInjected A strategy has made the outcome up, in place of running the work.
 */
export type AttemptHook = (
  run: () => Promise<unknown>,
  context: Context,
  pipeline: string | undefined,
  isInjected?: boolean,
) => Promise<unknown>;

/**
 * Told that a call starts. Gives the function to tell that it has its answer, which in turn gives the
 * one to tell how it has ended. For a stream, the answer is the first item.
 */
export type CallCounter = (
  call: Call,
  startedAt: number,
) => (answer: Outcome, context: Context, now: number) => (outcome: Outcome, now: number) => void;

/** Delivers the events of one application, or of one pipeline built by hand. */
export class EventHub {
  /** True if a subscriber reports `ObserverFailed` and `ReloadFailed`, so nothing else needs to. */
  failuresAreHeard = false;
  /** Listeners for refusals. These are not events: an open circuit emits none for each call. */
  readonly refusalCounters = new Set<(refusal: Refusal) => void>();
  /** Surrounds each run of the work, which a listener cannot do. */
  attemptHook: AttemptHook | undefined = undefined;
  /** For a test: stands in for each run of a call's own work, and need not call `run`. */
  interceptor: AttemptHook | undefined = undefined;
  /** Told of each call while `tracing` or `counting`. Counting costs a call far less than events do. */
  callCounter: CallCounter | undefined = undefined;
  counting = false;
  private subscriptions: readonly Subscription[] = [];
  private traced = false;

  /** @param report Receives errors from user code that cannot be thrown to any caller. */
  constructor(readonly report: (what: string, error: unknown) => void = warn) {}

  /** True if there is any subscriber. Otherwise no event is built. */
  get listening(): boolean {
    return this.subscriptions.length > 0 || diagnostics.hasSubscribers;
  }

  /** True if a subscriber wants the events of healthy calls too. Otherwise no call is timed. */
  get tracing(): boolean {
    return this.traced || diagnostics.hasSubscribers;
  }

  subscribe(
    listener: ResilienceListener,
    { tracing = true, reportsFailures = false } = {},
  ): () => void {
    const subscription = { listener, tracing, reportsFailures };
    this.replace([...this.subscriptions, subscription]);
    return () => this.replace(this.subscriptions.filter((other) => other !== subscription));
  }

  publish(event: ResilienceEvent): void {
    for (const { listener } of this.subscriptions) {
      try {
        const result = listener(event);
        if (isThenable(result)) result.then(undefined, this.listenerFailed);
      } catch (error) {
        this.listenerFailed(error);
      }
    }
    if (diagnostics.hasSubscribers) diagnostics.publish(event);
  }

  readonly listenerFailed = (error: unknown): void => {
    this.report('A resilience event listener failed', error);
  };

  private replace(subscriptions: readonly Subscription[]): void {
    this.subscriptions = subscriptions;
    this.failuresAreHeard = subscriptions.some(({ reportsFailures }) => reportsFailures);
    this.traced = subscriptions.some(({ tracing }) => tracing);
  }
}

function warn(what: string, error: unknown): void {
  process.emitWarning(`${what}: ${show(error)}`, 'ResilienceWarning');
}
