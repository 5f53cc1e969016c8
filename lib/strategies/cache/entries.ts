import { LRUCache } from 'lru-cache';
import { retain } from '../../core/results/release.js';

export interface Entry {
  readonly result: unknown;
  /** The place of its call in the order of asking. A clock can give two calls the same time. */
  readonly turn: number;
  readonly storedAt: number;
}

/** Removals are kept apart from results, so that a flood of 404s cannot push results out. */
const REMEMBERED_REMOVALS = 1000;

/**
 * The results of one cache. Answers can arrive in any order, so each call takes a turn before it
 * starts, and an answer never undoes the answer to a later turn. A reload passes this object on,
 * so that calls in flight still reach it.
 */
export class Entries {
  private results: LRUCache<string, Entry>;
  private turns = 0;
  /** The turn that last removed each key, oldest removal first. */
  private readonly removals = new Map<string, number>();
  /** The latest turn among forgotten removals. An earlier call may be for any of their keys. */
  private forgottenTurn = 0;

  constructor(maxEntries: number) {
    this.results = emptyResults(maxEntries);
  }

  resize(maxEntries: number): this {
    const before = this.results;
    this.results = emptyResults(maxEntries);
    before.rforEach((entry, key) => this.results.set(key, entry));
    return this;
  }

  takeTurn(): number {
    return ++this.turns;
  }

  get(key: string): Entry | undefined {
    return this.results.get(key);
  }

  store(key: string, entry: Entry): void {
    const removedAt = Math.max(this.removals.get(key) ?? 0, this.forgottenTurn);
    if (entry.turn < removedAt || this.hasNewer(key, entry.turn)) return;
    retain(entry.result);
    this.results.set(key, entry);
  }

  remove(key: string, turn: number): void {
    const { removals } = this;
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

function emptyResults(maxEntries: number): LRUCache<string, Entry> {
  // Bounded by size, since `max` would allocate room for every entry up front.
  return new LRUCache({ maxSize: maxEntries, sizeCalculation: () => 1 });
}
