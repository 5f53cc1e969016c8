import type { ResilienceEventData } from '../core/events/events.js';
import { type Priority, rankOf } from '../core/priority.js';
import { type ShedStatus, WINDOW_SECONDS } from './protocol.js';

/** Counts the requests that load shedding has lately turned away, by the second and by priority. */
export class ShedRequests {
  private seconds: { readonly second: number; readonly counts: Map<Priority, number> }[] = [];
  private observeOnly: true | undefined = undefined;

  add({ priority, observeOnly }: ResilienceEventData['OnRequestShed'], second: number): void {
    let latest = this.seconds.at(-1);
    if (latest?.second !== second) {
      latest = { second, counts: new Map() };
      this.seconds = [...this.inWindow(second), latest];
    }
    latest.counts.set(priority, (latest.counts.get(priority) ?? 0) + 1);
    this.observeOnly = observeOnly;
  }

  statusAt(second: number): ShedStatus | undefined {
    const totals = new Map<Priority, number>();
    for (const [priority, count] of this.inWindow(second).flatMap(({ counts }) => [...counts]))
      totals.set(priority, (totals.get(priority) ?? 0) + count);
    if (totals.size === 0) return undefined;
    const counts = [...totals].sort(([a], [b]) => rankOf(a) - rankOf(b));
    return { counts, observeOnly: this.observeOnly };
  }

  private inWindow(now: number): ShedRequests['seconds'] {
    return this.seconds.filter(({ second }) => second > now - WINDOW_SECONDS);
  }
}
