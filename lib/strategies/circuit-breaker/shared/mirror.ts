import type { BreakRecord, CircuitBoard, CircuitUpdate } from '../../../core/store/circuits.js';
import type { Peers } from '../../../core/store/peers.js';
import { stateId, type StateKey, type StoreSession } from '../../../core/store/store.js';
import { type Clock, scheduleInBackground } from '../../../core/time/clock.js';
import { detached } from '../../../core/util/detached.js';
import { ignore } from '../../../core/util/values.js';
import { Outbox } from './outbox.js';

export interface FleetBreak extends BreakRecord {
  /** When `wait` is over, on this replica's clock. */
  readyAt: number;
}

/** A circuit of this replica, as the mirror sees it. */
export interface MirrorListener {
  /** Called when the fleet's state may differ from the circuit's own. */
  notice(): void;
  /** Somebody closed the breaker by hand. */
  cleared(): void;
  /** The store has lost this circuit's break, which it held at the version `seen`. */
  forgotten(seen: number): void;
}

const mirrors = new WeakMap<StoreSession, Map<string, Mirror>>();

/**
 * This replica's copy of one breaker's circuits, in all partitions, which calls read without I/O.
 */
export class Mirror {
  readonly board: CircuitBoard;
  readonly outbox: Outbox;
  readonly peers: Peers;
  readonly breaks = new Map<string, FleetBreak>();
  /** The circuits with a local change that the store has not yet confirmed. */
  readonly unpublished = new Set<MirrorListener>();
  version = 0;
  loaded = false;
  private readonly listeners = new Map<string, MirrorListener>();
  private readonly clock: Clock;
  private readonly stops: (() => void)[];
  private cancelTimer: (() => void) | undefined = undefined;
  private confirmed = false;
  private reading: Promise<void> = Promise.resolve();
  private nextRead: Promise<void> | undefined = undefined;
  private clearing: Promise<void> | undefined = undefined;

  static of(store: StoreSession, { pipeline, strategy }: StateKey): Mirror {
    const all = mirrors.get(store) ?? new Map<string, Mirror>();
    const id = stateId({ pipeline, strategy });
    const mirror = all.get(id) ?? new Mirror(store, { pipeline, strategy }, () => all.delete(id));
    mirrors.set(store, all.set(id, mirror));
    return mirror;
  }

  private constructor(store: StoreSession, key: StateKey, unregister: () => void) {
    // A failed request is ignored: the store reports its own outage, and the next read makes up for
    // it.
    const refresh = (): Promise<void> => this.read().catch(ignore);
    this.clock = store.services.clock;
    this.peers = store.roster.peersOf(key);
    this.board = store.circuits.board(key, (update) => void this.accept(update, 0).catch(ignore));
    this.outbox = new Outbox(this.clock, this.peers, async (span, batches) => {
      const seen = this.version;
      const { version, pooled } = await this.board.count(seen, span, batches);
      if (this.isCurrent(version, seen)) this.confirmed = true;
      else void refresh();
      return pooled;
    });
    this.stops = [
      unregister,
      () => this.board.unsubscribe(),
      () => this.cancelTimer?.(),
      store.onStart(refresh),
      store.onRecovery(refresh),
      store.onClose(() => this.stop()),
    ];
    void refresh();
    if (!store.closed) this.watch();
  }

  join(name: string, listener: MirrorListener): void {
    this.listeners.set(name, listener);
  }

  leave(name: string, listener: MirrorListener): void {
    if (this.listeners.get(name) === listener) this.listeners.delete(name);
    this.unpublished.delete(listener);
    if (this.listeners.size === 0) void this.stop();
  }

  /** Resolves once the copy shows what came of the request. */
  async change(request: (board: CircuitBoard) => Promise<CircuitUpdate>): Promise<void> {
    const seen = this.version;
    await this.accept(await request(this.board), seen);
  }

  /** Publishes a manual close. Every partition calls this in one tick, and they share a request. */
  clear(window: number): Promise<void> {
    return (this.clearing ??= Promise.resolve().then(() => {
      this.clearing = undefined;
      return this.change((board) => board.clear(window));
    }));
  }

  private async accept(update: CircuitUpdate, seen: number): Promise<void> {
    if (update.previous !== this.version) {
      if (!this.isCurrent(update.version, seen)) await this.read();
      return;
    }
    this.version = update.version;
    if (update.cleared) {
      this.breaks.clear();
      for (const listener of [...this.listeners.values()]) listener.cleared();
    }
    this.write(update.circuits);
    for (const [name] of update.circuits) this.listeners.get(name)?.notice();
  }

  /**
   * Whether the copy already covers a reply's `version`. Messages may overtake a reply, but a
   * version below `seen`, the copy's at the time of the request, means that the store lost data.
   */
  private isCurrent(version: number, seen: number): boolean {
    return seen <= version && version <= this.version;
  }

  /** Callers share a read, but never one that began before they asked. */
  private read(): Promise<void> {
    return (this.nextRead ??= detached(() =>
      this.reading.catch(ignore).then(() => {
        this.nextRead = undefined;
        return (this.reading = this.load());
      }),
    ));
  }

  private async load(): Promise<void> {
    const seen = this.version;
    const { version, born, circuits } = await this.board.read(seen);
    const changed = circuits !== undefined && !this.isCurrent(version, seen);
    this.loaded = true;
    if (changed) {
      if (version < seen || born > this.version) {
        for (const name of this.breaks.keys()) this.listeners.get(name)?.forgotten(seen);
      }
      // An older copy of the store can bring back a break whose end this replica has seen.
      const hasEnded = ([name, record]: (typeof circuits)[number]): boolean =>
        record !== undefined && record.epoch <= this.version && !this.breaks.has(name);
      const ended = new Set(circuits.filter(hasEnded));
      this.version = version;
      this.breaks.clear();
      this.write(circuits.filter((circuit) => !ended.has(circuit)));
      for (const [name] of ended)
        this.change((board) => board.set(version, name, undefined)).catch(ignore);
    }
    for (const listener of [...(changed ? this.listeners.values() : this.unpublished)]) {
      listener.notice();
    }
  }

  private write(circuits: CircuitUpdate['circuits']): void {
    const now = this.clock.now();
    for (const [name, record] of circuits) {
      if (record) this.breaks.set(name, { ...record, readyAt: now + record.wait });
      else this.breaks.delete(name);
    }
  }

  private watch(): void {
    const { rereadEvery } = this.board;
    if (rereadEvery === undefined) return;
    const check = (): void => {
      const needless = this.confirmed && this.loaded && this.unpublished.size === 0;
      if (!needless) this.read().catch(ignore);
      this.confirmed = false;
      this.watch();
    };
    this.cancelTimer = scheduleInBackground(this.clock, check, rereadEvery);
  }

  private stop(): Promise<void> {
    for (const stop of this.stops.splice(0)) stop();
    return this.outbox.close();
  }
}
