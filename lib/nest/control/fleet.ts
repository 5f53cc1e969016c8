import { randomUUID } from 'node:crypto';
import { ResilienceConfigError } from '../../core/errors.js';
import { merge } from '../../core/schema/merge.js';
import type { ControlChange, ControlSnapshot, ControlStore } from '../../core/store/controls.js';
import type { StoreSession } from '../../core/store/store.js';
import { systemClock } from '../../core/time/clock.js';
import { detached } from '../../core/util/detached.js';
import { ignore } from '../../core/util/values.js';
import { definitionSchema } from '../../pipeline/define/definition.js';
import { controlledBreakers } from '../../pipeline/run/circuits.js';
import { FleetNotReachedError } from '../errors/fleet-not-reached.error.js';
import type { Runtime } from '../runtime/runtime.js';
import { type ChaosNote, noteChange, noteRemoval } from './chaos-notes.js';
import { readStored } from './control-applier.js';
import { ControlLedger } from './control-ledger.js';
import { ControlSync } from './control-sync.js';
import { fieldOf, type Kind, OFF, ON } from './fields.js';
import { without } from './overrides.js';
import { encodePatch } from './patch-codec.js';

/** Tries at a conflicting write. One replica wins each, so this many can update at once. */
const MAX_ROUNDS = 100;
/** Tries at writing back in one go. What is still missing then waits for the next read. */
const MAX_REPAIRS = 3;

const takenBack = (kind: Kind, name: string): ControlChange => ({
  field: fieldOf(kind, name),
  value: OFF,
  lasts: 0,
});

/** `ResilienceControl` with a store: a change is written there, and every replica follows it. */
export class Fleet {
  private readonly store: ControlStore;
  private readonly sync: ControlSync;
  private readonly ledger: ControlLedger;
  /** The chaos entries that this replica has ended, and the store may still hold. */
  private readonly ended = new Map<string, { id: string; note: ChaosNote }>();
  /** Serialises reads and writes, so that an older snapshot is never applied after a newer one. */
  private queue: Promise<unknown> = Promise.resolve();
  private waitingRead: Promise<void> | undefined;

  constructor(
    private readonly runtime: Runtime,
    session: StoreSession,
  ) {
    this.store = session.controls;
    this.sync = new ControlSync(runtime);
    this.ledger = new ControlLedger((line) => runtime.log.write('Warning', line));
    const refresh = (): Promise<void> => detached(() => this.refresh());
    session.onStart(() => {
      session.onClose(this.store.watch(() => void refresh()));
      session.onRecovery(refresh);
      return refresh();
    });
  }

  /** The controls that are on here, and that the store has not confirmed. */
  get localControls(): { kind: Kind; name: string }[] {
    return this.sync.localControls;
  }

  pipelinesChanged(): void {
    this.sync.apply();
  }

  isolate(name: string): Promise<void> {
    return this.switchOn('isolate', this.ownersOfCircuits(name));
  }

  close(name: string): Promise<void> {
    // An isolation may have outlived its pipeline, or its breaker.
    const stands = this.sync.valueOf('isolate', name) !== OFF;
    return this.switchOff('isolate', stands ? [name] : this.ownersOfCircuits(name));
  }

  async setChaosStopped(stopped: boolean): Promise<void> {
    if (!stopped) return this.switchOff('stop', ['']);
    await this.switchOn('stop', ['']);
    // Now that the stop is in the store, so may the ends of its experiments be.
    if (this.ended.size > 0) await detached(() => this.refresh());
  }

  update(name: string, patch: unknown): Promise<void> {
    const { runtime } = this;
    const path = `pipelines.${name}`;
    // A copy, since the caller may change its object while we wait.
    const options = readStored(name, encodePatch(runtime.overrides.read(name, patch), path));
    const field = fieldOf('update', name);
    return this.write(({ entries }) => {
      const stored = this.sync.valueOf('update', name);
      const base = stored === OFF ? undefined : readStored(name, stored);
      const merged = merge(definitionSchema, base, options);
      runtime.check({ updates: new Map(runtime.sources.updates).set(name, merged) });
      const expected = entries.get(field)?.id ?? '';
      return [{ field, value: encodePatch(merged, path), lasts: 'for ever', expected }];
    });
  }

  async setChaos(name: string, given: unknown, options: unknown): Promise<void> {
    const { runtime } = this;
    const { chaos, terms } = runtime.overrides.readChaos(name, given, options);
    const { duration, abortWhen } = terms;
    const value = encodePatch(chaos, `pipelines.${name}.chaos`);
    const lasts = duration === Infinity ? 'while read' : duration;
    await this.write((snapshot) => {
      runtime.check({ chaos: new Map(runtime.sources.chaos).set(name, readStored(name, value)) });
      const note = abortWhen
        ? [noteChange(name, { abortWhen }, lasts)]
        : noteRemoval(snapshot, name);
      return [{ field: fieldOf('chaos', name), value, lasts }, ...note];
    });
    runtime.overrides.warnOfReach(name);
  }

  /** Ends the chaos of that entry on the other replicas too, as soon as the store can be reached. */
  endInStore(name: string, id: string, reason: 'aborted' | 'stopped'): void {
    this.ended.set(name, { id, note: { [reason]: true } });
    void detached(() => this.refresh());
  }

  /** Applies locally before it writes, as `stopChaos` does. */
  async endChaos(name: string): Promise<void> {
    const endHere = (): void => this.runtime.experiments.endEverywhere(name, 'stopped');
    if (this.sync.valueOf('chaos', name) === OFF) this.runtime.get(name);
    endHere();
    return this.write(
      () => [takenBack('chaos', name), noteChange(name, { stopped: true }, 0)],
      endHere,
    );
  }

  reset(name: string): Promise<void> {
    const { runtime } = this;
    const kinds = ['update', 'chaos'] as const;
    return this.write((snapshot) => {
      if (kinds.every((kind) => this.sync.valueOf(kind, name) === OFF)) runtime.get(name);
      const { updates, chaos } = runtime.sources;
      runtime.check({ updates: without(updates, name), chaos: without(chaos, name) });
      return [...kinds.map((kind) => takenBack(kind, name)), ...noteRemoval(snapshot, name)];
    });
  }

  /**
   * A borrowed breaker is stored under its owner, so that closing it by either name ends the one
   * isolation.
   */
  private ownersOfCircuits(name: string): string[] {
    const { registry } = this.runtime;
    const names = controlledBreakers(this.runtime.get(name).engine).map(({ owner }) =>
      owner.name !== undefined && registry.find(owner.name)?.engine === owner ? owner.name : name,
    );
    return [...new Set(names)];
  }

  /** Applies locally before it writes: isolating or stopping chaos must not wait for the store. */
  private switchOn(kind: Kind, names: string[]): Promise<void> {
    const hold = (): void => names.forEach((name) => this.sync.hold(kind, name));
    hold();
    // Held again on failure, as a call that was ahead in the queue may have undone it.
    return this.write(
      () => names.map((name) => ({ field: fieldOf(kind, name), value: ON, lasts: 'for ever' })),
      hold,
    );
  }

  private switchOff(kind: Kind, names: string[]): Promise<void> {
    return this.write(
      () => names.map((name) => takenBack(kind, name)),
      () => {
        for (const name of names) {
          this.ledger.withdraw(kind, name);
          this.sync.release(kind, name);
        }
      },
    );
  }

  /** @param applyLocally What to do on this replica if the store fails. */
  private write(
    changesFor: (snapshot: ControlSnapshot) => ControlChange[],
    applyLocally?: () => void,
  ): Promise<void> {
    return this.inTurn(async () => {
      const id = randomUUID();
      try {
        let snapshot = await this.follow(() => this.store.read());
        for (let round = 0; round < MAX_ROUNDS; round++) {
          const changes = changesFor(snapshot);
          snapshot = await this.follow(() => this.store.write(id, changes), id);
          if ([...snapshot.entries.values()].some((entry) => entry.id === id)) return;
        }
        throw new Error(`The store turned the write down ${MAX_ROUNDS} times`);
      } catch (cause) {
        if (cause instanceof ResilienceConfigError) throw cause;
        applyLocally?.();
        throw new FleetNotReachedError({ appliedLocally: applyLocally !== undefined, cause });
      }
    });
  }

  /** Never rejects: the session reports the loss of the store, and asks again on recovery. */
  private refresh(): Promise<void> {
    return (this.waitingRead ??= this.inTurn(async () => {
      this.waitingRead = undefined;
      await this.readAndRepair().catch(ignore);
    }));
  }

  /** When several replicas write back one entry, only the first changes anything. */
  private async readAndRepair(): Promise<void> {
    let snapshot = await this.follow(() => this.store.read());
    for (let round = 0; round < MAX_REPAIRS; round++) {
      const ends = this.endsDue(snapshot);
      const repairs = ends.length > 0 ? ends : this.ledger.repairs(snapshot);
      if (repairs.length === 0) return;
      snapshot = await this.follow(() => this.store.write(randomUUID(), repairs));
    }
  }

  private endsDue({ entries }: ControlSnapshot): ControlChange[] {
    // A stop that the store has not confirmed is not sent later, nor is what it has brought about.
    const isStopLocal = this.localControls.some(({ kind }) => kind === 'stop');
    return [...this.ended].flatMap(([name, { id, note }]) => {
      if (note.stopped && isStopLocal) return [];
      // Also if the store has lost the entry: the other replicas still follow it.
      const expected = entries.get(fieldOf('chaos', name))?.id ?? '';
      if (expected === id || expected === '') {
        return [{ ...takenBack('chaos', name), expected }, noteChange(name, note, 0)];
      }
      this.ended.delete(name);
      return [];
    });
  }

  private async follow(ask: () => Promise<ControlSnapshot>, id?: string): Promise<ControlSnapshot> {
    const askedAt = systemClock.now();
    const snapshot = await ask();
    this.sync.take(this.ledger.complete(snapshot, askedAt, id), askedAt, id);
    return snapshot;
  }

  private inTurn(work: () => Promise<void>): Promise<void> {
    const result = this.queue.then(work);
    this.queue = result.catch(ignore);
    return result;
  }
}
