import type { Clock } from '../../time/clock.js';
import { detached } from '../../util/detached.js';
import {
  type Batch,
  type BreakRecord,
  CIRCUIT_RETENTION,
  type CircuitBoard,
  type CircuitStore,
  type CircuitUpdate,
  type NewBreak,
  type Pooled,
  type ProbeReport,
  type ProbeRequest,
} from '../circuits.js';
import type { Span } from '../peers.js';
import { stateId, type StateKey } from '../store.js';
import type { MemoryLink } from './memory-link.js';
import { PooledWindow } from './pooled-window.js';

type Listener = (update: CircuitUpdate) => void;

const SWEPT = 10;

interface Break extends NewBreak {
  endsAt: number;
  /** When each lease expires. Absent until the first probe. */
  leases?: Map<string, number>;
  allowance: number;
  passed: number;
}

interface Entry {
  readonly epoch: number;
  readonly break: Break | undefined;
  readonly window: PooledWindow;
  streak: number;
  /** Who sent the latest batch, and what it was told. */
  last?: { readonly by: string; readonly failingElsewhere: boolean };
  expiresAt: number;
}

/** One breaker's shared state. It must behave as the Redis store's circuit scripts do. */
class Breaker {
  readonly listeners = new Set<Listener>();
  version = 0;
  /** The version of the last `clear`. */
  private floor = 0;
  /** Least recently written first. */
  private readonly entries = new Map<string, Entry>();

  constructor(private readonly clock: Clock) {}

  circuits(): CircuitUpdate['circuits'] {
    return [...this.entries.keys()].map((name) => [name, this.record(name)]);
  }

  count(seen: number, span: Span, batch: Batch, by: string): Pooled | undefined {
    const { name, total, failures, leading, trailing } = batch;
    const entry = this.entries.get(name) ?? this.newEntry(this.floor, undefined);
    if (entry.break || seen < entry.epoch) return undefined;
    const { marked, ...counts } = entry.window.add(this.clock.now(), span, total, failures);
    const { last } = entry;
    const streak = entry.streak + leading;
    const failingElsewhere = last?.by === by ? last.failingElsewhere : entry.streak > 0;
    if (total > 0) entry.last = { by, failingElsewhere };
    entry.streak = failures === total ? streak : trailing;
    this.keep(name, entry, Math.max(span.window, span.keep));
    return { ...counts, failures: marked, streak, failingElsewhere };
  }

  set(seen: number, name: string, state: NewBreak | undefined): CircuitUpdate {
    if (seen < (this.entries.get(name)?.epoch ?? this.floor)) return this.unchanged(name);
    const endsAt = this.clock.now() + (state?.wait ?? 0);
    const opened = state && { ...state, endsAt, allowance: 1, passed: 0 };
    this.keep(name, this.newEntry(this.version + 1, opened), state?.wait ?? 0);
    return this.publish(name, opened ? this.dropAbandoned() : []);
  }

  claim({ name, lease, allowance }: ProbeRequest, timeout: number): CircuitUpdate {
    const current = this.entries.get(name)?.break;
    if (!current) return this.unchanged(name);
    const now = this.clock.now();
    current.allowance = allowance;
    if (waitOf(current, now) > 0) return this.unchanged(name);
    const leases = (current.leases ??= new Map<string, number>());
    for (const [id, expiresAt] of leases) if (expiresAt <= now) leases.delete(id);
    leases.set(lease, now + timeout);
    current.endsAt = now;
    return this.publish(name);
  }

  settle({ name, lease, allowance, epoch }: ProbeReport, passed: boolean): CircuitUpdate {
    const entry = this.entries.get(name);
    const current = entry?.break;
    if (!current?.leases) return this.unchanged(name);
    if (!current.leases.delete(lease) && !(passed && entry?.epoch === epoch))
      return this.unchanged(name);
    const closes = passed && ++current.passed >= allowance;
    return closes ? this.set(this.version, name, undefined) : this.publish(name);
  }

  clear(): CircuitUpdate {
    this.entries.clear();
    this.floor = this.version + 1;
    return this.publish(undefined);
  }

  private newEntry(epoch: number, opened: Break | undefined): Entry {
    return { epoch, break: opened, window: new PooledWindow(), streak: 0, expiresAt: 0 };
  }

  private keep(name: string, entry: Entry, needed: number): void {
    const now = this.clock.now();
    entry.expiresAt = now + needed + CIRCUIT_RETENTION;
    this.entries.delete(name);
    this.entries.set(name, entry);
    // Clean up without a timer: drop the oldest entry if closed and expired, else move it last.
    const [oldestName, oldest] = this.entries.entries().next().value as [string, Entry];
    this.entries.delete(oldestName);
    if (oldest.break || oldest.expiresAt > now) this.entries.set(oldestName, oldest);
  }

  /** Each new break drops, of a few others, those that ended long ago and that nobody has probed. */
  private dropAbandoned(): string[] {
    const now = this.clock.now();
    const dropped: string[] = [];
    for (const [name, entry] of this.entries.entries().take(SWEPT).toArray()) {
      const { break: old } = entry;
      this.entries.delete(name);
      if (old && old.endsAt + CIRCUIT_RETENTION < now && waitOf(old, now) === 0) dropped.push(name);
      else this.entries.set(name, entry);
    }
    return dropped;
  }

  private record(name: string): BreakRecord | undefined {
    const entry = this.entries.get(name);
    if (!entry?.break) return undefined;
    const { duration, attempts, total, failures, leases } = entry.break;
    const wait = waitOf(entry.break, this.clock.now());
    const probing = { halfOpen: leases !== undefined, probes: [...(leases?.keys() ?? [])] };
    return { epoch: entry.epoch, duration, wait, attempts, total, failures, ...probing };
  }

  private unchanged(name: string | undefined): CircuitUpdate {
    const { version } = this;
    const circuits = name === undefined ? [] : [[name, this.record(name)] as const];
    return { previous: version, version, circuits, cleared: name === undefined };
  }

  private publish(name: string | undefined, dropped: string[] = []): CircuitUpdate {
    const own = this.unchanged(name);
    const circuits = [...own.circuits, ...dropped.map((it) => [it, undefined] as const)];
    const update = { ...own, circuits, version: ++this.version };
    for (const listener of this.listeners) {
      detached(() => void Promise.resolve(update).then(listener));
    }
    return update;
  }
}

function waitOf({ endsAt, leases, passed, allowance }: Break, now: number): number {
  if (!leases) return Math.max(0, endsAt - now);
  const live = [...leases.values()].filter((expiresAt) => expiresAt > now);
  return live.length > 0 && live.length + passed >= allowance ? Math.min(...live) - now : 0;
}

export class MemoryCircuits implements CircuitStore {
  constructor(private readonly link: MemoryLink) {}

  board(key: StateKey, listener: Listener): CircuitBoard {
    const { clock } = this.link.services;
    const breaker = this.link.shared(`circuits${stateId(key)}`, () => new Breaker(clock));
    breaker.listeners.add(listener);
    return {
      rereadEvery: undefined,
      nameOf: (partition) => (partition === undefined ? '' : `:${partition}`),
      read: (seen) => {
        const { version } = breaker;
        const circuits = seen === version ? undefined : breaker.circuits();
        return Promise.resolve({ version, born: 0, circuits });
      },
      count: (seen, span, batches) => {
        const pooled = batches.map((batch) => breaker.count(seen, span, batch, this.link.replica));
        return Promise.resolve({ version: breaker.version, pooled });
      },
      set: (seen, name, state) => Promise.resolve(breaker.set(seen, name, state)),
      claim: (probe, timeout) => Promise.resolve(breaker.claim(probe, timeout)),
      settle: (probe, passed) => Promise.resolve(breaker.settle(probe, passed)),
      clear: () => Promise.resolve(breaker.clear()),
      unsubscribe: () => void breaker.listeners.delete(listener),
    };
  }
}
