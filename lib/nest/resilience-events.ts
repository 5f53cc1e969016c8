import type { Observable } from 'rxjs';
import type { ResilienceEvent } from '../core/events/events.js';
import type { Services } from '../core/services.js';
import { GuardedObservable } from './telemetry/guarded-observable.js';

/** Tells what the application's pipelines are doing. */
export class ResilienceEvents {
  /**
   * Every event, as it happens and in the caller's async context. A subscriber that throws is
   * logged. Calls are timed only while there is one. It completes when the application has closed.
   */
  readonly events$: Observable<ResilienceEvent>;
  private readonly completions = new Set<() => void>();

  /** @internal */
  constructor({ events }: Services) {
    this.events$ = new GuardedObservable<ResilienceEvent>(events.listenerFailed, (subscriber) => {
      const unsubscribe = events.subscribe((event) => subscriber.next(event));
      const complete = (): void => subscriber.complete();
      this.completions.add(complete);
      return () => {
        unsubscribe();
        this.completions.delete(complete);
      };
    });
  }

  /** @internal */
  onApplicationShutdown(): void {
    for (const complete of this.completions) complete();
  }
}
