import { LRUCache } from 'lru-cache';
import type { Host } from '../../../core/host.js';
import type { CacheStore } from '../../../core/results/cache-store.js';
import type { StrategyContext } from '../../../core/strategy-context.js';
import { type CacheSettings, DEFAULT_STORE_TIMEOUT } from '../cache.options.js';
import type { Entries, Entry, Lookup } from '../entries.js';
import { entryText, parseEntry, type SharedEntry, storeKey } from './format.js';
import { reporter } from './reporter.js';
import { serialise } from './serialise.js';
import { StoreClient } from './store-client.js';
import { wallTimeOf } from './wall-time.js';

/** What the store said about a key. */
interface StoreReply {
  readonly entry: SharedEntry | undefined;
}

/** A call that has looked its key up. */
interface Turn {
  readonly key: string;
  /** Its place among this replica's calls. A clock can give two calls the same time. */
  readonly place: number;
  readonly askedAt: number;
  /** What the store said before the call, if it answered. */
  readonly before: StoreReply | undefined;
}

/** This replica's latest write or removal of a key. */
interface OwnWrite {
  place: number;
  /** When the call started, if it found the result deleted or forbidden. */
  readonly withdrawnAt?: number;
  /** The result, for as long as it is on its way to the store. */
  unsent?: { readonly serialised: string; readonly text: string } | undefined;
}

const REMEMBERED_WRITES = 1000;

/** Replicas' clocks cannot order calls that are closer than this, so a quicker one just writes. */
const SLOW_CALL = 100;

/**
 * The results of one cache in its store. A call waits for reads, but never for writes. A store
 * cannot compare and set, so this replica remembers its own writes,
 * and a slow call looks for another replica's before it writes.
 */
export class SharedEntries implements Entries {
  /** A reload passes this on, so that calls in flight keep their order. */
  private readonly own: { turns: number; readonly writes: LRUCache<string, OwnWrite> };
  private readonly client: StoreClient;
  /** How long the store keeps an entry. */
  private readonly lifetime: number;
  private readonly now: () => number;
  private readonly reportUnstorable: ReturnType<typeof reporter>;

  constructor(
    store: CacheStore | string,
    { ttl, staleIfError, storeTimeout = DEFAULT_STORE_TIMEOUT }: CacheSettings,
    private readonly host: Host,
    previous: Entries | undefined,
  ) {
    this.client = new StoreClient(store, storeTimeout, host);
    this.lifetime = ttl + staleIfError;
    this.now = wallTimeOf(host.clock);
    this.reportUnstorable = reporter(host, 'OnResultNotStored');
    this.own = (previous instanceof SharedEntries && previous.own) || {
      turns: 0,
      // Bounded by size, since `max` would allocate room for every key up front.
      writes: new LRUCache({ maxSize: REMEMBERED_WRITES, sizeCalculation: () => 1 }),
    };
  }

  async lookUp(callKey: string, context: StrategyContext): Promise<Lookup> {
    const key = storeKey(this.host, callKey);
    const before = await this.readFor(context, key);
    const turn = { key, place: ++this.own.turns, askedAt: this.now(), before };
    return {
      entry: this.aged(before?.entry),
      again: async () => {
        // A store that has just failed to answer does not get a second deadline.
        if (!before || context.aborted) return undefined;
        const reply = await this.readFor(context, key).catch(() => undefined);
        if (context.aborted) return undefined;
        return this.aged(reply ? reply.entry : this.unlessWithdrawn(key, before.entry));
      },
      store: (result) => {
        try {
          // Serialised at once, before the caller can change the result.
          void this.store(turn, serialise(result));
        } catch (error) {
          this.reportUnstorable(error, context);
        }
      },
      remove: () => {
        const own = { place: turn.place, withdrawnAt: turn.askedAt };
        void this.send(turn, own, () => this.client.remove(key));
      },
    };
  }

  /** A time in the future counts as age too, or a clock that runs ahead would pin its entries. */
  private aged(entry: SharedEntry | undefined): Entry | undefined {
    return entry && { result: entry.result, age: Math.abs(this.now() - entry.storedAt) };
  }

  /** Gives up after half of the time that the call has left, so that the work still has its chance. */
  private readFor(context: StrategyContext, key: string): Promise<StoreReply | undefined> {
    const patience = Math.max(0, context.timeLeft() / 2);
    let cancelTimer: (() => void) | undefined;
    const read = new Promise<StoreReply | undefined>((resolve) => {
      void this.read(key).then(resolve);
      if (patience < Infinity)
        cancelTimer = this.host.clock.schedule(() => resolve(undefined), patience);
    });
    return context.untilAborted(() => read).finally(cancelTimer);
  }

  /** Gives nothing if the store did not answer. */
  private async read(key: string): Promise<StoreReply | undefined> {
    // A read can overtake the write that the call before it left behind.
    const unsent = this.own.writes.get(key)?.unsent;
    const stored = await this.client.get(key);
    return (
      stored && { entry: this.unlessWithdrawn(key, parseEntry(unsent?.text ?? stored.result)) }
    );
  }

  /** Hides an entry whose removal is still on its way, or did not reach the store. */
  private unlessWithdrawn(key: string, entry: SharedEntry | undefined): SharedEntry | undefined {
    const withdrawnAt = this.own.writes.peek(key)?.withdrawnAt ?? -Infinity;
    return entry && entry.askedAt > withdrawnAt ? entry : undefined;
  }

  private async store(turn: Turn, serialised: string): Promise<void> {
    const latest = this.own.writes.peek(turn.key);
    // Callers that shared a run all bring the same result.
    if (latest?.unsent?.serialised === serialised) {
      latest.place = Math.max(latest.place, turn.place);
      return;
    }
    const text = entryText(turn.askedAt, this.now(), serialised);
    const own: OwnWrite = { place: turn.place, unsent: { serialised, text } };
    await this.send(turn, own, () => this.client.set(turn.key, text, this.lifetime));
    own.unsent = undefined;
  }

  private async send(turn: Turn, own: OwnWrite, write: () => Promise<void>): Promise<void> {
    const { writes } = this.own;
    const isLatest = (): boolean => (writes.peek(turn.key)?.place ?? 0) <= own.place;
    if (!isLatest()) return;
    writes.set(turn.key, own);
    const isSlow = this.now() - turn.askedAt >= SLOW_CALL;
    if (isSlow && ((await this.wasOvertaken(turn)) || !isLatest())) return;
    await write();
  }

  private async wasOvertaken({ key, askedAt, before }: Turn): Promise<boolean> {
    const stored = await this.client.get(key);
    if (!stored) return false;
    const entry = parseEntry(stored.result);
    // An entry from a clock that runs ahead must not block writes until that time has come.
    if (entry) return entry.askedAt > askedAt && entry.askedAt <= this.now();
    // What has gone before its time was withdrawn during the call.
    return before?.entry !== undefined && this.now() - before.entry.storedAt < this.lifetime;
  }
}
