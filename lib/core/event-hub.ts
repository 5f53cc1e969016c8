import type { ResilienceContext } from './context.js';
import type { ResilienceErrorCode } from './errors.js';
import type { ResilienceEvent, ResilienceListener } from './events.js';
import { show } from './show.js';
import { isThenable } from './values.js';

interface Subscription {
  readonly listener: ResilienceListener;
  readonly tracing: boolean;
}

/** A call that a strategy turned away, whether or not its caller came to hear of it. */
export interface Refusal {
  readonly pipeline: string | undefined;
  readonly strategy: string | undefined;
  readonly code: ResilienceErrorCode;
  readonly context: ResilienceContext;
}

/** Delivers the events of one application, or of one pipeline built by hand. */
export class EventHub {
  /** Somebody wants events. Until then none is built. */
  listening = false;
  /** Somebody wants the events of healthy calls too. Until then no call is timed. */
  tracing = false;
  /** Those who count refusals. They are not events, as an open circuit raises none for each call. */
  readonly refusalCounters = new Set<(refusal: Refusal) => void>();
  private subscriptions: readonly Subscription[] = [];

  /** @param report Told of a failure in user code that has no caller to go to. */
  constructor(readonly report: (what: string, error: unknown) => void = warn) {}

  subscribe(listener: ResilienceListener, { tracing = true } = {}): () => void {
    const subscription = { listener, tracing };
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
  }

  readonly listenerFailed = (error: unknown): void => {
    this.report('A resilience event listener failed', error);
  };

  private replace(subscriptions: readonly Subscription[]): void {
    this.subscriptions = subscriptions;
    this.listening = subscriptions.length > 0;
    this.tracing = subscriptions.some(({ tracing }) => tracing);
  }
}

function warn(what: string, error: unknown): void {
  process.emitWarning(`${what}: ${show(error)}`, 'ResilienceWarning');
}
