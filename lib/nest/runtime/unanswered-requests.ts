import { type CacheStore, layersOf } from '../../core/results/cache-store.js';
import { clearTimeout, setTimeout } from '../../core/time/real-timers.js';
import { ignore, isObject } from '../../core/util/values.js';

/** Real time, since a test's clock does not move while its application closes. */
const PATIENCE = 500;

interface Connection {
  disconnect(force: boolean): unknown;
}

/**
 * Keeps caches from holding up a shutdown. `CacheModule` disconnects its stores, and `@keyv/redis`
 * then waits for every request that it still holds, which with a dead Redis is for ever.
 */
export class UnansweredRequests {
  private readonly counts = new Map<CacheStore, number>();
  private onAllAnswered = ignore;

  add(store: CacheStore, request: Promise<unknown>): void {
    const { counts } = this;
    counts.set(store, (counts.get(store) ?? 0) + 1);
    const answered = (): void => {
      const left = (counts.get(store) ?? 0) - 1;
      if (left > 0) counts.set(store, left);
      else counts.delete(store);
      if (counts.size === 0) this.onAllAnswered();
    };
    request.then(answered, answered);
  }

  /** Waits briefly, then cuts the connections that still owe an answer. They reopen on their next use. */
  async end(): Promise<void> {
    const stuck = (): Connection[] => [...this.counts.keys()].flatMap(connectionsOf);
    if (stuck().length === 0) return;
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, PATIENCE);
      this.onAllAnswered = () => resolve(clearTimeout(timer));
    });
    for (const connection of stuck())
      new Promise((resolve) => resolve(connection.disconnect(true))).catch(ignore);
  }
}

/** The store's Keyv adapters that can be disconnected by force. */
function connectionsOf(store: CacheStore): Connection[] {
  return layersOf(store)
    .map((keyv) => keyv.store)
    .filter(
      (adapter): adapter is Connection =>
        isObject(adapter) &&
        typeof adapter.disconnect === 'function' &&
        adapter.disconnect.length > 0,
    );
}
