import { AsyncResource } from 'node:async_hooks';
import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';

/** A verdict that takes longer, in milliseconds, loses its place: one may never come. */
const PATIENCE = 1000;

/** The place of one outcome in the order. */
export interface Place {
  readonly settledAt: number;
  count?: () => void;
}

/**
 * Keeps outcomes in the order they settled while an async `shouldHandle` judges them. Otherwise slow
 * verdicts on failures would bunch up, and pass for failures in a row. No caller waits for its turn.
 */
export class SettleOrder {
  private readonly line = new Set<Place>();

  constructor(private readonly host: Host) {}

  get isEmpty(): boolean {
    return this.line.size === 0;
  }

  join(): Place {
    const place = { settledAt: this.host.clock.now() };
    this.line.add(place);
    return place;
  }

  /**
   * Counts the outcome now if none is ahead of it, and gives what `count` does. Otherwise it is
   * counted in its turn, in its caller's async context, and a failure to count is reported.
   */
  count(place: Place, context: Context, count: () => Promise<void> | void): Promise<void> | void {
    const [first] = this.line;
    if (first === place || !this.line.has(place)) {
      const counting = count();
      this.leave(place);
      return counting;
    }
    place.count = AsyncResource.bind(() => void this.host.notify(count, { context }));
    this.flush();
  }

  leave(place: Place): void {
    this.line.delete(place);
    this.flush();
  }

  private flush(): void {
    const now = this.host.clock.now();
    for (const place of this.line) {
      if (!place.count && now - place.settledAt < PATIENCE) return;
      this.line.delete(place);
      place.count?.();
    }
  }
}
