import { LRUCache } from 'lru-cache';
import { retain } from '../../core/results/release.js';
import type { Clock } from '../../core/time/clock.js';
import type { CacheSettings } from './cache.options.js';
import type { Entries, Entry, Lookup } from './entries.js';

interface Kept {
  readonly result: unknown;
  /** The place of its call in the order of lookups. A clock can give two calls the same time. */
  readonly turn: number;
  readonly storedAt: number;
}

/** Removals are kept apart from results, so that a flood of 404s cannot push results out. */
const REMEMBERED_REMOVALS = 1000;

/** The results of one cache, in memory. */
export class LocalEntries implements Entries {
  private results = emptyResults(1);
  private turns = 0;
  /** The turn that last removed each key, oldest removal first. */
  private readonly removals = new Map<string, number>();
  /** The latest turn among forgotten removals. An earlier call may be for any of their keys. */
  private forgottenTurn = 0;
  private clearedAt = 0;
  private removalsMade = 0;

  private constructor(
    private readonly keyFunction: unknown,
    private readonly clock: Clock,
  ) {}

  /** A reload keeps the object, so that calls in flight still reach it, unless the keys have changed. */
  static after(previous: Entries | undefined, settings: CacheSettings, clock: Clock): Entries {
    const isKept = previous instanceof LocalEntries && previous.keyFunction === settings.key;
    const entries = isKept ? previous : new LocalEntries(settings.key, clock);
    const before = entries.results;
    entries.results = emptyResults(settings.maxEntries);
    before.rforEach((kept, key) => entries.results.set(key, kept));
    return entries;
  }

  lookUp(key: string): Lookup {
    const turn = ++this.turns;
    return {
      entry: this.read(key),
      version: this.versionOf(key),
      again: () => this.read(key),
      store: (result) => this.store(key, { result, turn, storedAt: this.clock.now() }),
      remove: () => this.remove(key, turn),
    };
  }

  evict(key: string): Promise<void> {
    this.remove(key, ++this.turns);
    return Promise.resolve();
  }

  evictAll(): Promise<void> {
    this.results.clear();
    this.removals.clear();
    this.forgottenTurn = this.clearedAt = ++this.turns;
    return Promise.resolve();
  }

  private versionOf(key: string): string {
    const removedAt = Math.max(this.removals.get(key) ?? 0, this.clearedAt);
    // This has moved on by the time that a removal is forgotten, so no key returns to an old version.
    const era = Math.floor(this.removalsMade / REMEMBERED_REMOVALS);
    return removedAt + era > 0 ? `\n${era} ${removedAt}` : '';
  }

  private read(key: string): Entry | undefined {
    const kept = this.results.get(key);
    return kept && { result: kept.result, age: this.clock.now() - kept.storedAt };
  }

  private store(key: string, entry: Kept): void {
    const removedAt = Math.max(this.removals.get(key) ?? 0, this.forgottenTurn);
    if (entry.turn < removedAt || this.hasNewer(key, entry.turn)) return;
    retain(entry.result);
    this.results.set(key, entry);
  }

  private remove(key: string, turn: number): void {
    const { removals } = this;
    this.removalsMade++;
    if (!this.hasNewer(key, turn)) this.results.delete(key);
    const latest = Math.max(turn, removals.get(key) ?? 0);
    removals.delete(key);
    removals.set(key, latest);

    for (const [oldest, removedAt] of removals) {
      if (removals.size <= REMEMBERED_REMOVALS) break;
      removals.delete(oldest);
      this.forgottenTurn = Math.max(this.forgottenTurn, removedAt);
    }
  }

  private hasNewer(key: string, turn: number): boolean {
    return turn < (this.results.peek(key)?.turn ?? turn);
  }
}

function emptyResults(maxEntries: number): LRUCache<string, Kept> {
  // Bounded by size, since `max` would allocate room for every entry up front.
  return new LRUCache({ maxSize: maxEntries, sizeCalculation: () => 1 });
}
