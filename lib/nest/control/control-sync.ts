import type { ControlEntry, ControlSnapshot } from '../../core/store/controls.js';
import { systemClock } from '../../core/time/clock.js';
import type { Runtime } from '../runtime/runtime.js';
import { noteOf } from './chaos-notes.js';
import { ControlApplier, type Order } from './control-applier.js';
import { fieldOf, inWords, type Kind, OFF, ON, parseField, where } from './fields.js';

/** An older `close` is not applied to a circuit that is not isolated: it may have opened since. */
const CLOSE_IS_NEWS_FOR = 10_000;

interface Known extends Order {
  /** When `hold` switched it on without the store, by the system's clock. */
  heldAt?: number;
  /** It is held, and the store's entry, as far as we know, says otherwise. */
  isLocal?: boolean;
}

/** Keeps this replica in step with the fleet's controls, and applies each entry once. */
export class ControlSync {
  private readonly known = new Map<string, Known>();
  private readonly applier: ControlApplier;
  /** When the controls were first read, by the store's clock. */
  private firstReadAt: number | undefined;
  private applying = false;

  constructor(private readonly runtime: Runtime) {
    this.applier = new ControlApplier(runtime);
  }

  get localControls(): Order[] {
    return [...this.known.values()].filter(({ isLocal }) => isLocal);
  }

  valueOf(kind: Kind, name: string): string {
    return this.known.get(fieldOf(kind, name))?.value ?? OFF;
  }

  /**
   * @param askedAt When the snapshot was asked for, by the system's clock.
   * @param ownId The write that this replica has just made, if any.
   */
  take(snapshot: ControlSnapshot, askedAt: number, ownId?: string): void {
    const { now, entries } = snapshot;
    let changed = false;
    for (const [field, entry] of entries) {
      const known = this.known.get(field);
      if (known?.id === entry.id) continue;
      const isOwn = entry.id === ownId;
      if (!isOwn && known?.heldAt !== undefined && askedAt - (now - entry.at) < known.heldAt) {
        known.id = entry.id;
        known.isLocal = entry.value === OFF;
        continue;
      }
      const order = this.orderOf(field, entry, snapshot);
      if (!order) continue;
      this.known.set(field, order);
      if (!isOwn && (this.stands(order) || this.stands(known))) this.announce(order);
      changed = true;
    }
    for (const [field, known] of this.known) {
      if (!entries.has(field) && known.done && !this.stands(known)) this.known.delete(field);
    }
    this.firstReadAt ??= now;
    if (changed) this.apply();
  }

  /** Switches a control on locally, until the store has an entry written after this moment. */
  hold(kind: Kind, name: string): void {
    const field = fieldOf(kind, name);
    const { id, value = OFF, isLocal = value === OFF } = this.known.get(field) ?? {};
    const heldAt = systemClock.now();
    this.known.set(field, { kind, name, id, value: ON, endsAt: Infinity, heldAt, isLocal });
    this.apply();
  }

  /** Switches a control off locally, until the store can be read again. */
  release(kind: Kind, name: string): void {
    this.known.set(fieldOf(kind, name), { kind, name, value: OFF, endsAt: Infinity });
    this.apply();
  }

  /** Applies pending controls. Also called when pipelines change, since more may then apply. */
  apply(): void {
    if (this.applying) return;
    this.applying = true;
    try {
      this.applier.apply([...this.known.values()]);
    } finally {
      this.applying = false;
    }
  }

  private orderOf(
    field: string,
    entry: ControlEntry,
    snapshot: ControlSnapshot,
  ): Known | undefined {
    const { now } = snapshot;
    const target = parseField(field);
    if (!target) return undefined;
    const { id, value, at, ends = Infinity } = entry;
    const isNews = this.isNews(at, now);
    const isPastClose =
      target.kind === 'isolate' && value === OFF && !isNews && !this.stands(this.known.get(field));
    const endsAt = this.runtime.services.clock.now() + (ends - now);
    const note = target.kind === 'chaos' ? noteOf(snapshot, target.name, id) : undefined;
    return { ...target, id, value, endsAt, note, done: isPastClose };
  }

  private isNews(at: number, now: number): boolean {
    const { firstReadAt } = this;
    if (firstReadAt === undefined || now - at >= CLOSE_IS_NEWS_FOR) return false;
    // An entry from before the first read has been written back, unless the clock was set back.
    return at >= firstReadAt || now < firstReadAt;
  }

  private stands(order: Order | undefined): boolean {
    return !!order && order.value !== OFF && order.endsAt > this.runtime.services.clock.now();
  }

  private announce(order: Order): void {
    const state = this.stands(order) ? 'set' : 'taken back';
    const line = `The fleet's ${order.kind} is ${state}${where(order)}`;
    this.runtime.log.write('Information', line, `Another replica has ${state} ${inWords(order)}.`);
  }
}
