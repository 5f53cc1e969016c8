import { LRUCache } from 'lru-cache';
import { entryText, parseEntry, type SharedEntry } from './format.js';
import type { StoreLink } from './store-link.js';

/** What the store said about a key. */
export interface Reading {
  readonly entry: SharedEntry | undefined;
}

/** A call that went on to the dependency. */
export interface Turn {
  readonly key: string;
  /** Its place among this replica's calls. A clock can give two calls the same time. */
  readonly place: number;
  readonly askedAt: number;
  /** What the store said before the call, if it answered. */
  readonly before: Reading | undefined;
}

/** This replica's latest answer for a key. */
interface Answer {
  place: number;
  /** When the call started, if it found the result deleted or forbidden. */
  readonly withdrawnAt?: number;
  /** The result, for as long as it is on its way to the store. */
  unsent?: { readonly serialised: string; readonly text: string } | undefined;
}

const REMEMBERED_ANSWERS = 1000;

/** Replicas' clocks cannot order calls that are closer than this, so a quicker one just writes. */
const SLOW_CALL = 100;

/**
 * The results of one cache in its store. As in memory, an answer should not undo that of a call
 * which started later. A store cannot compare and set, so this replica remembers its own answers,
 * and a slow call looks for another replica's before it writes.
 */
export class SharedEntries {
  /** A reload passes this on, so that calls in flight keep their order. */
  private readonly own: { turns: number; readonly answers: LRUCache<string, Answer> };

  /** @param lifetime How long the store keeps an entry. */
  constructor(
    private readonly link: StoreLink,
    private readonly lifetime: number,
    private readonly now: () => number,
    previous: SharedEntries | undefined,
  ) {
    this.own = previous?.own ?? {
      turns: 0,
      // Bounded by size, since `max` would allocate room for every answer up front.
      answers: new LRUCache({ maxSize: REMEMBERED_ANSWERS, sizeCalculation: () => 1 }),
    };
  }

  /** Gives nothing if the store did not answer. */
  async read(key: string): Promise<Reading | undefined> {
    // A read can overtake the write that the call before it left behind.
    const unsent = this.own.answers.get(key)?.unsent;
    const stored = await this.link.get(key);
    return (
      stored && { entry: this.unlessWithdrawn(key, parseEntry(unsent?.text ?? stored.result)) }
    );
  }

  /** Hides an entry whose removal is still on its way, or did not reach the store. */
  unlessWithdrawn(key: string, entry: SharedEntry | undefined): SharedEntry | undefined {
    const withdrawnAt = this.own.answers.peek(key)?.withdrawnAt ?? -Infinity;
    return entry && entry.askedAt > withdrawnAt ? entry : undefined;
  }

  takeTurn(key: string, before: Reading | undefined): Turn {
    return { key, place: ++this.own.turns, askedAt: this.now(), before };
  }

  async store(turn: Turn, serialised: string): Promise<void> {
    const latest = this.own.answers.peek(turn.key);
    // Callers that shared a flight all bring the same result.
    if (latest?.unsent?.serialised === serialised) {
      latest.place = Math.max(latest.place, turn.place);
      return;
    }
    const text = entryText(turn.askedAt, this.now(), serialised);
    const answer: Answer = { place: turn.place, unsent: { serialised, text } };
    await this.send(turn, answer, () => this.link.set(turn.key, text, this.lifetime));
    answer.unsent = undefined;
  }

  remove(turn: Turn): Promise<void> {
    const answer = { place: turn.place, withdrawnAt: turn.askedAt };
    return this.send(turn, answer, () => this.link.remove(turn.key));
  }

  private async send(turn: Turn, answer: Answer, write: () => Promise<void>): Promise<void> {
    const { answers } = this.own;
    const isLatest = (): boolean => (answers.peek(turn.key)?.place ?? 0) <= answer.place;
    if (!isLatest()) return;
    answers.set(turn.key, answer);
    const isSlow = this.now() - turn.askedAt >= SLOW_CALL;
    if (isSlow && ((await this.wasOvertaken(turn)) || !isLatest())) return;
    await write();
  }

  private async wasOvertaken({ key, askedAt, before }: Turn): Promise<boolean> {
    const stored = await this.link.get(key);
    if (!stored) return false;
    const entry = parseEntry(stored.result);
    // An entry from a clock that runs ahead must not block writes until that time has come.
    if (entry) return entry.askedAt > askedAt && entry.askedAt <= this.now();
    // What has gone before its time was withdrawn during the call.
    return before?.entry !== undefined && this.now() - before.entry.storedAt < this.lifetime;
  }
}
