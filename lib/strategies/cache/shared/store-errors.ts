import { type CacheStore, layersOf } from '../../../core/results/cache-store.js';
import { isObject } from '../../../core/util/values.js';

export interface ErrorsHeard {
  count: number;
  last?: unknown;
}

type Emitter = NodeJS.EventEmitter;

/** Keyv, or the adapter inside it. */
interface KeyvLike extends Emitter {
  readonly throwOnEmptyListeners?: boolean;
  readonly store?: Partial<KeyvLike>;
  readonly client?: Partial<Emitter>;
}

/** One listener for each store, however many caches, reloads and applications use it. */
const heard = new WeakMap<CacheStore, ErrorsHeard>();

/** The errors that a store has emitted. Keyv answers a failed command as it does a miss. */
export function errorsOf(store: CacheStore): ErrorsHeard {
  return heard.getOrInsertComputed(store, () => {
    const errors: ErrorsHeard = { count: 0 };
    // A cache manager does not pass on the errors of the Keyv instances inside it.
    for (const layer of layersOf(store)) {
      if (typeof layer.on === 'function') listen(layer as unknown as KeyvLike, errors);
    }
    return errors;
  });
}

function listen(keyv: KeyvLike, errors: ErrorsHeard): void {
  const isOfCommand = keyv.throwOnEmptyListeners ? commandErrorsOf(keyv) : undefined;
  keyv.on('error', (error: unknown) => {
    errors.count++;
    // cache-manager 5 wraps it with the value that was being written, which must not reach a log.
    errors.last = isObject(error) && 'operation' in error ? (error.error ?? error) : error;
    // Keyv 6 fails a command unless somebody listens, and the application's commands must still fail.
    if (isOfCommand?.() && keyv.listenerCount('error') === 1) throw error;
  });
}

/**
 * Tells whether the error being emitted is that of a command. An adapter also passes on those of
 * its connection, and one thrown from there would end the process.
 */
function commandErrorsOf({ store: adapter }: KeyvLike): () => boolean {
  const client = adapter?.client;
  const [inAdapter, inClient] = [isEmitting(adapter), isEmitting(client)];
  const isWatched = (): boolean =>
    client?.prependListener !== undefined && adapter?.client === client;
  return () => !inAdapter() || (isWatched() && !inClient());
}

/** Gives a function that tells whether `emitter` has begun to emit an error in this turn. */
function isEmitting(emitter: Partial<Emitter> | undefined): () => boolean {
  let emitting = false;
  emitter?.prependListener?.('error', () => {
    emitting = true;
    queueMicrotask(() => (emitting = false));
  });
  return () => emitting;
}
