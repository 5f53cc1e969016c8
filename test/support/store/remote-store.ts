import { MemoryStore } from 'nestjs-resilience-pipelines';
import { MemoryRoster } from '../../../lib/core/store/memory/roster.js';
import { Roster } from '../../../lib/core/store/roster.js';
import { stateId } from '../../../lib/core/store/store.js';
import type { FakeClock } from '../clock.js';
import { Versions } from './remote-circuits.js';
import { Line } from './remote-line.js';
import { RemoteRates } from './remote-rates.js';

/**
 * A store that fails as Redis can, but on the fake clock and at the very step that a test chooses.
 * `test/redis/` has the same faults with a real server.
 */
export class RemoteStore {
  /** Entries in the roster from replicas that the test does not run. */
  strangers: string[] = [];
  /** For how long the latest entry in the roster was to be kept. */
  entryLasts: number;
  /** For the controls and the roster, which this store never loses. */
  private readonly lasting = new MemoryStore();
  private memory = new MemoryStore();
  private rates: RemoteRates;
  private versions = new Map<string, Versions>();
  /** Every change to a circuit, from which an older copy can be made. */
  private journal: (() => unknown)[] = [];
  private readonly subscribers = new Set<{ id: string; hear: (update) => void }>();

  constructor(private readonly clock: FakeClock) {
    this.rates = new RemoteRates(clock);
  }

  get subscriptions() {
    return this.subscribers.size;
  }

  /** Loses all data, and tells nobody. */
  erase() {
    this.memory = new MemoryStore();
    this.rates = new RemoteRates(this.clock);
    this.versions = new Map();
    this.journal = [];
  }

  /** Gives the way to go back to the circuits as they are now. Their breaks then start again. */
  backUp() {
    const journal = [...this.journal];
    const versions = new Map([...this.versions].map(([id, it]) => [id, it.copy()]));
    return () => {
      this.erase();
      [this.journal, this.versions] = [journal, versions];
      for (const change of journal) change();
    };
  }

  /** The module's `store` option for one replica. */
  client(onFailure, opened: (line: Line) => void) {
    const open = (services) => {
      const line = new Line(services, onFailure);
      opened(line);
      return Object.assign(line, this.facets(line));
    };
    return { kind: 'redis', open };
  }

  private facets(line: Line) {
    const lasting = this.lasting.open(line.services);
    const roster = new MemoryRoster(lasting as any);
    const current = perStore(
      () => this.memory,
      (memory) => memory.open(line.services),
    );
    return {
      circuits: { board: (key, listener) => this.board(line, current, key, listener) },
      rates: {
        take: (key, request) =>
          line.request('take', () => {
            const { cancel, ...grant } = this.rates.take(key, request);
            const giveBack = () => line.request('cancel', cancel).catch(() => {});
            const booking = { count: 1, receipt: grant.receipt, cancel: giveBack };
            return { ...grant, booking: cancel ? booking : undefined };
          }),
        settle: (key, settlement) =>
          line.request('settle', () => this.rates.settle(key, settlement)),
      },
      leases: {
        holder: (key, wake) => {
          const holder = perStore(current, ({ leases }) => leases.holder(key, line.hearing(wake)));
          return { claim: (claim) => line.request('claim', () => holder().claim(claim)) };
        },
      },
      budgets: {
        pool: (key, span, attempts) =>
          line.request('pool', () => current().budgets.pool(key, span, attempts)),
      },
      controls: {
        read: () => line.request(undefined, () => lasting.controls.read()),
        write: (id, changes) => line.request(undefined, () => lasting.controls.write(id, changes)),
        watch: (listener) => lasting.controls.watch(line.hearing(listener)),
      },
      roster: new Roster(line, {
        sign: (entry, lasts) =>
          line.request(undefined, async () => {
            this.entryLasts = lasts;
            return [...(await roster.sign(entry)), ...this.strangers];
          }),
        leave: () => line.request(undefined, () => roster.leave()),
        watch: (listener) => roster.watch(line.hearing(listener)),
      }),
    };
  }

  private board(line: Line, current, key, listener) {
    const id = stateId(key);
    const plain = perStore(current, ({ circuits }: any) => circuits.board(key, () => {}));
    const board = () => {
      if (!this.versions.has(id)) this.versions.set(id, new Versions());
      return this.versions.get(id).around(plain());
    };
    const ask =
      (name) =>
      (...args) =>
        line.request(name, () => board()[name](...args));
    const change =
      (name) =>
      (...args) =>
        line.request(name, async () => {
          const run = () => board()[name](...args);
          this.journal.push(run);
          const update = await run();
          if (update.version === update.previous) return update;
          for (const it of [...this.subscribers]) if (it.id === id) it.hear(update);
          return update;
        });
    const subscriber = { id, hear: line.hearing(listener) };
    this.subscribers.add(subscriber);
    return {
      rereadEvery: 1000,
      nameOf: (partition) => plain().nameOf(partition),
      read: ask('read'),
      count: ask('count'),
      set: change('set'),
      claim: change('claim'),
      settle: change('settle'),
      clear: change('clear'),
      unsubscribe: () => void this.subscribers.delete(subscriber),
    };
  }
}

/** Gives a reader of a value that is made anew whenever the store's data has been replaced. */
function perStore<Source extends object, T>(source: () => Source, make: (from: Source) => T) {
  const made = new WeakMap<Source, T>();
  return () => {
    const from = source();
    if (!made.has(from)) made.set(from, make(from));
    return made.get(from);
  };
}
