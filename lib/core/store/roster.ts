// Imported, so that an application's fake timers neither count nor run these.
import { performance } from 'node:perf_hooks';
import { clearTimeout, setTimeout } from '../time/real-timers.js';
import { detached } from '../util/detached.js';
import { isPlainObject } from '../util/values.js';
import { CoalescedTask } from './coalesced-task.js';
import type { StoreLink } from './link.js';
import { Peers, type Terms } from './peers.js';
import type { StateKey } from './store.js';

/** Where each replica leaves an entry, for as long as it runs. */
export interface RosterBoard {
  /** Keeps this replica's entry for so many milliseconds. Gives the entries of the others. */
  sign(entry: string, lasts: number): Promise<string[]>;
  leave(): Promise<void>;
  /** Calls the listener when another replica comes, goes or changes its entry. */
  watch(listener: () => void): void;
}

export interface SharedStrategy {
  readonly key: StateKey;
  readonly terms: Terms;
}

export interface Disagreement extends SharedStrategy {
  readonly theirs: Terms;
}

/** Replicas of different releases read this, so it may only gain fields. */
interface Entry {
  /** False while the replica's terms may be ahead of the others', or behind them. */
  readonly settled: boolean;
  readonly strategies: Readonly<Record<string, unknown>>;
}

const RENEWAL = 2000;
/** Each renewal reads every entry, so a fleet larger than this renews less often. */
const SMALL_FLEET = 20;
/** How long it takes a reload, or the end of an outage, to reach every replica. */
const SETTLING = 5000;

/** All partitions of a strategy have the same peers. */
const idOf = ({ pipeline, strategy }: StateKey): string =>
  `${pipeline}:${strategy.replace(/\.overflow$/, '')}`;

/** Finds out which replicas share each of this application's strategies, and on what terms. */
export class Roster {
  private readonly task = new CoalescedTask(() => this.sign());
  private readonly peers = new Map<string, Peers>();
  private strategies: readonly SharedStrategy[] = [];
  private declared: Record<string, Terms> = {};
  private disagree: ((disagreement: Disagreement) => void) | undefined = undefined;
  private running = false;
  private signed = false;
  private size = 1;
  private changedAt = -Infinity;
  private recoveredAt = -Infinity;
  private timer: NodeJS.Timeout | undefined = undefined;

  constructor(
    private readonly link: StoreLink,
    private readonly board: RosterBoard,
  ) {}

  peersOf(key: StateKey): Peers {
    const id = idOf(key);
    const peers = this.peers.get(id) ?? new Peers();
    this.peers.set(id, peers);
    return peers;
  }

  /** Replaces the list of this application's shared strategies. */
  declare(strategies: readonly SharedStrategy[]): void {
    const declared = Object.fromEntries(strategies.map(({ key, terms }) => [idOf(key), terms]));
    if (JSON.stringify(declared) === JSON.stringify(this.declared)) return;
    this.strategies = strategies;
    this.declared = declared;
    if (!this.running) return;
    this.changedAt = performance.now();
    this.task.request();
  }

  /**
   * Call it once the stored controls apply, since they can change the terms. Never rejects.
   * @param disagree Hears of each disagreement again and again, for as long as it lasts.
   */
  start(disagree: (disagreement: Disagreement) => void): Promise<void> {
    this.disagree = disagree;
    this.running = true;
    this.link.onRecovery(() => {
      this.recoveredAt = performance.now();
      this.task.request();
    });
    this.link.onClose(() => {
      this.running = false;
      clearTimeout(this.timer);
      return this.signed && this.board.leave();
    });
    return detached(() => this.sign());
  }

  private async sign(): Promise<void> {
    if (!this.running || (!this.signed && this.strategies.length === 0)) return;
    if (!this.signed) this.board.watch(() => this.size <= SMALL_FLEET && this.task.request());
    this.signed = true;
    const pause = RENEWAL * Math.max(1, this.size / SMALL_FLEET);
    clearTimeout(this.timer);
    this.timer = setTimeout(this.task.request, pause).unref();
    const { declared: strategies } = this;
    const settled = performance.now() - Math.max(this.changedAt, this.recoveredAt) >= SETTLING;
    try {
      const others = await this.board.sign(JSON.stringify({ settled, strategies }), 3 * pause);
      if (strategies === this.declared) this.read(others, settled);
    } catch {
      // What was last heard stands, which is what an outage needs.
    }
  }

  private read(others: readonly string[], settled: boolean): void {
    const counts = new Map<string, number>();
    for (const text of others) counts.set(text, (counts.get(text) ?? 0) + 1);
    const entries = [...counts].map(([text, count]) => ({ ...parse(text), count }));
    const someAreMissing = performance.now() - this.recoveredAt < SETTLING;
    this.size = others.length + 1;

    for (const { key, terms } of this.strategies) {
      const found = new Peers();
      for (const entry of entries) {
        const theirs = entry.strategies[idOf(key)];
        if (!areTerms(theirs)) continue;
        found.count += entry.count;
        // An option that only one side names is a function there, or new in its release.
        if (Object.entries(terms).every(([name, value]) => (theirs[name] ?? value) === value))
          continue;
        found.differing = [...found.differing, theirs];
        if (settled && entry.settled) this.disagree?.({ key, terms, theirs });
      }
      const peers = this.peersOf(key);
      if (!someAreMissing || found.count >= peers.count) Object.assign(peers, found);
    }
  }
}

function areTerms(value: unknown): value is Terms {
  return isPlainObject(value) && Object.values(value).every((it) => typeof it === 'string');
}

function parse(text: string): Entry {
  try {
    const { settled, strategies } = JSON.parse(text) as Entry;
    return { settled, strategies: { ...strategies } };
  } catch {
    return { settled: false, strategies: {} };
  }
}
