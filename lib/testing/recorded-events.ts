import type { ResilienceEvent } from '../core/events/events.js';
import type { AppView } from '../nest/inspect.js';

/** Holds every event of the application since start-up. `ResilienceTestingModule` provides it. */
export class RecordedEvents {
  private events: ResilienceEvent[] = [];

  /** Oldest first. The list is a copy. */
  get all(): ResilienceEvent[] {
    return [...this.events];
  }

  /**
   * The events with this name, oldest first; only those of `pipeline`, if it is given.
   *
   * @example
   * expect(app.get(RecordedEvents).named('OnRetry', 'payments')).toHaveLength(2);
   */
  named<Name extends ResilienceEvent['name']>(
    name: Name,
    pipeline?: string,
  ): Extract<ResilienceEvent, { name: Name }>[] {
    return this.events.filter(
      (event): event is Extract<ResilienceEvent, { name: Name }> =>
        event.name === name && (pipeline === undefined || event.pipeline === pipeline),
    );
  }

  /**
   * Forgets the events so far, and goes on recording.
   *
   * @example
   * app.get(RecordedEvents).clear();
   */
  clear(): void {
    this.events = [];
  }

  /** @internal */
  listenTo(app: AppView): void {
    app.onEvent((event) => this.events.push(event));
  }
}
