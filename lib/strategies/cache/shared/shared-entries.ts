import { LRUCache } from 'lru-cache';
import type { Host } from '../../../core/host.js';
import type { CacheStore } from '../../../core/results/cache-store.js';
import type { StrategyContext } from '../../../core/strategy-context.js';
import { type CacheSettings, DEFAULT_STORE_TIMEOUT } from '../cache.options.js';
import type { Entries, Entry, Lookup } from '../entries.js';
import {
  entryText,
  generationKey,
  newToken,
  parseGeneration,
  parseStored,
  reachOf,
  type SharedEntry,
  type Stored,
  storeKey,
  tombstoneText,
} from './format.js';
import { reporter } from './reporter.js';
import { serialise } from './serialise.js';
import { StoreClient } from './store-client.js';
import { wallTimeOf } from './wall-time.js';

/** A call that has looked its key up. */
interface Turn {
  readonly key: string;
  /** Its place among this replica's calls. A clock can give two calls the same time. */
  readonly place: number;
  readonly askedAt: number;
  /** What the store said before the call, if it answered. */
  readonly before: Stored | undefined;
  readonly generation: string;
}

/** This replica's latest write or removal of a key. */
interface OwnWrite {
  place: number;
  /** When the call started, if it found the result deleted or forbidden. */
  withdrawnAt?: number | undefined;
  /** The place of the latest eviction, which later writes pass on. */
  evictedAt?: number | undefined;
  /** What a removal has left in the store. */
  readonly tombstone?: string;
  /** The result, for as long as it is on its way to the store. */
  unsent?: { readonly serialised: string; readonly text: string } | undefined;
}

/** What a reload passes on, so that calls in flight keep their order. */
interface Own {
  turns: number;
  readonly writes: LRUCache<string, OwnWrite>;
  /** As last read or written. */
  generation: string;
  /** Present until the store has been told of this replica's latest emptying. */
  untold: { isOnItsWay: boolean } | undefined;
}

const REMEMBERED_WRITES = 1000;

/** A quicker call is seldom overtaken, so it writes at once, and takes that back if it was. */
const SLOW_CALL = 100;

/** How long the store remembers an eviction. A load that takes longer stores nothing. */
const TOMBSTONE_LIFETIME = 600_000;
/** Shorter, since callers can ask for any number of keys that get a 404. */
const REMOVAL_LIFETIME = 60_000;

/**
 * The results of one cache in its store. A call waits for reads, but never for writes. A store
 * cannot compare and set, so this replica remembers its own writes,
 * and each call looks for another replica's as it writes.
 */
export class SharedEntries implements Entries {
  private readonly own: Own;
  private readonly generationKey: string;
  private readonly client: StoreClient;
  /** How long the store keeps an entry. */
  private readonly lifetime: number;
  private readonly now: () => number;
  private readonly reportUnstorable: ReturnType<typeof reporter>;

  constructor(
    store: CacheStore | string,
    settings: CacheSettings,
    private readonly host: Host,
    previous: Entries | undefined,
  ) {
    const { ttl, staleIfError, staleWhileRevalidate = 0 } = settings;
    this.client = new StoreClient(store, settings.storeTimeout ?? DEFAULT_STORE_TIMEOUT, host);
    this.generationKey = generationKey(host);
    this.lifetime = ttl + Math.max(staleIfError, staleWhileRevalidate);
    this.now = wallTimeOf(host.clock);
    this.reportUnstorable = reporter(host, 'OnResultNotStored');
    this.own = (previous instanceof SharedEntries && previous.own) || {
      turns: 0,
      generation: '',
      untold: undefined,
      // Bounded by size, since `max` would allocate room for every key up front.
      writes: new LRUCache({ maxSize: REMEMBERED_WRITES, sizeCalculation: () => 1 }),
    };
  }

  async lookUp(callKey: string, context: StrategyContext): Promise<Lookup> {
    const key = storeKey(this.host, callKey);
    const before = await this.readFor(context, key);
    const { generation, writes } = this.own;
    const turn = { key, place: ++this.own.turns, askedAt: this.now(), before, generation };
    const version = [generation, writes.peek(key)?.evictedAt, before?.tombstone].join('');
    return {
      entry: this.aged(before?.entry),
      version: version && `\n${version}`,
      again: async () => {
        // A store that has just failed to answer does not get a second deadline.
        if (!before || context.aborted) return undefined;
        const reply = await this.readFor(context, key).catch(() => undefined);
        if (context.aborted) return undefined;
        if (reply) return this.aged(reply.entry);
        const isCurrent =
          generation === this.own.generation && (writes.peek(key)?.evictedAt ?? 0) < turn.place;
        return isCurrent ? this.aged(this.unlessWithdrawn(key, before.entry)) : undefined;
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
        const tombstone = tombstoneText(turn.askedAt);
        const own = { place: turn.place, withdrawnAt: turn.askedAt, tombstone };
        // The key is deleted too, since a store that is full refuses writes.
        void this.send(turn, own, () => this.client.remove(key).then(() => this.bury(key, own)));
      },
    };
  }

  async evict(callKey: string): Promise<void> {
    const key = storeKey(this.host, callKey);
    const place = ++this.own.turns;
    const now = this.now();
    const own: OwnWrite = { place, evictedAt: place, withdrawnAt: now };
    this.own.writes.set(key, own);
    // From then on, an entry of the same millisecond is taken to be a newer one.
    if (await this.client.insist(key, tombstoneText(), TOMBSTONE_LIFETIME))
      own.withdrawnAt = now - 1;
  }

  /** A store cannot list its keys, so a new generation makes misses of the entries that it holds. */
  evictAll(): Promise<void> {
    this.own.generation = newToken();
    return this.tellOfGeneration();
  }

  private async tellOfGeneration(): Promise<void> {
    const { own } = this;
    const attempt = { isOnItsWay: true };
    own.untold = attempt;
    const hasArrived = await this.client.insist(this.generationKey, own.generation, Infinity);
    attempt.isOnItsWay = false;
    if (hasArrived && own.untold === attempt) own.untold = undefined;
  }

  /** A time in the future counts as age too, or a clock that runs ahead would pin its entries. */
  private aged(entry: SharedEntry | undefined): Entry | undefined {
    return entry && { result: entry.result, age: Math.abs(this.now() - entry.storedAt) };
  }

  /** Gives up after half of the time that the call has left, so that the work still has its chance. */
  private readFor(context: StrategyContext, key: string): Promise<Stored | undefined> {
    const patience = Math.max(0, context.timeLeft() / 2);
    let cancelTimer: (() => void) | undefined;
    const read = new Promise<Stored | undefined>((resolve) => {
      void this.read(key).then(resolve);
      if (patience < Infinity)
        cancelTimer = this.host.clock.schedule(() => resolve(undefined), patience);
    });
    return context.untilAborted(() => read).finally(cancelTimer);
  }

  /** Gives nothing if the store did not answer. */
  private async read(key: string): Promise<Stored | undefined> {
    const { own } = this;
    const { generation, untold } = own;
    // A read can overtake the write that the call before it left behind.
    const unsent = own.writes.get(key)?.unsent;
    const reply = await this.client.get(key, this.generationKey);
    if (!reply) return undefined;
    // The answer may be older than this replica's own emptying.
    if (!untold && generation === own.generation) own.generation = parseGeneration(reply[1]);
    if (own.untold?.isOnItsWay === false) void this.tellOfGeneration();
    const stored = parseStored(unsent?.text ?? reply[0], own.generation);
    return { ...stored, entry: this.unlessWithdrawn(key, stored.entry) };
  }

  /** Hides an entry whose removal is still on its way, or did not reach the store. */
  private unlessWithdrawn(key: string, entry: SharedEntry | undefined): SharedEntry | undefined {
    const withdrawnAt = this.own.writes.peek(key)?.withdrawnAt ?? -Infinity;
    return entry && entry.askedAt > withdrawnAt ? entry : undefined;
  }

  private async store(turn: Turn, serialised: string): Promise<void> {
    const latest = this.own.writes.peek(turn.key);
    // Callers that shared a run all bring the same result.
    if (latest?.unsent?.serialised === serialised && turn.generation === this.own.generation) {
      latest.place = Math.max(latest.place, turn.place);
      return;
    }
    const text = entryText(turn.generation, turn.askedAt, this.now(), serialised);
    const own: OwnWrite = { place: turn.place, unsent: { serialised, text } };
    await this.send(turn, own, () => this.client.set(turn.key, text, this.lifetime));
    own.unsent = undefined;
  }

  private async send(turn: Turn, own: OwnWrite, write: () => Promise<void>): Promise<void> {
    const { writes } = this.own;
    const isLatest = (): boolean => (writes.peek(turn.key)?.place ?? 0) <= own.place;
    if (!isLatest() || turn.generation !== this.own.generation) return;
    const earlier = writes.peek(turn.key);
    own.evictedAt = earlier?.evictedAt;
    // The replica that has evicted goes on hiding what another's quick call writes from before that.
    if (earlier?.evictedAt && earlier.withdrawnAt !== undefined)
      own.withdrawnAt ??= Math.min(earlier.withdrawnAt, turn.askedAt - 1);
    writes.set(turn.key, own);
    const took = this.now() - turn.askedAt;
    if (took >= TOMBSTONE_LIFETIME && own.unsent) return;
    const rival = this.rivalOf(turn, earlier?.tombstone);
    if (took >= SLOW_CALL && ((await rival) || !isLatest())) return;
    await write();
    // A quick call has not waited for the answer, and may have written over an eviction or a newer result.
    const found = await rival;
    if (!found || !own.unsent || !isLatest()) return;
    // A newer result is put back. A miss in its place would start more loads, to overtake each other in turn.
    if (found.entry) await this.client.set(turn.key, found.text, this.lifetime);
    else await this.bury(turn.key, { ...own, tombstone: found.tombstone ?? tombstoneText() });
  }

  private async bury(key: string, { place, tombstone = '' }: OwnWrite): Promise<void> {
    const isLatest = (this.own.writes.peek(key)?.place ?? 0) <= place;
    const isEviction = reachOf(tombstone) === Infinity;
    if (isLatest)
      await this.client.set(key, tombstone, isEviction ? TOMBSTONE_LIFETIME : REMOVAL_LIFETIME);
  }

  /**
   * What the store holds now, if a later call has brought that about.
   * @param ownTombstone That of an earlier call here, whose order is known without a clock.
   */
  private async rivalOf(turn: Turn, ownTombstone: string | undefined): Promise<Stored | undefined> {
    const { key, askedAt, before, generation } = turn;
    const reply = await this.client.get(key);
    if (!reply) return undefined;
    const stored = parseStored(reply[0], generation);
    const { entry, tombstone } = stored;
    let isLater: boolean;
    if (tombstone) {
      const isKnown = tombstone === before?.tombstone || tombstone === ownTombstone;
      isLater = !isKnown && reachOf(tombstone) >= askedAt;
    } else if (entry) {
      // An entry from a clock that runs ahead must not block writes until that time has come.
      isLater = entry.askedAt > askedAt && entry.askedAt <= this.now();
    } else {
      // What has gone before its time was withdrawn during the call.
      isLater = before?.entry !== undefined && this.now() - before.entry.storedAt < this.lifetime;
    }
    return isLater ? stored : undefined;
  }
}
