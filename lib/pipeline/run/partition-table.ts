import type { Retention, StrategyInstance } from '../../core/strategy.js';
import { type Linked, LinkedList } from '../../core/util/linked-list.js';

/** The state of a pipeline's strategies for one key. */
export class Partition implements Linked<Partition> {
  previous: Partition | undefined = undefined;
  next: Partition | undefined = undefined;
  /** The eviction list that it is in; none while it has calls in flight. */
  list: LinkedList<Partition> | undefined = undefined;
  calls = 0;
  /**
   * By the strategy's id. A reload replaces the map, so a call in flight keeps the one that it
   * began with.
   */
  instances: ReadonlyMap<string, StrategyInstance> = new Map();

  /** @param key Absent for the overflow partition. */
  constructor(readonly key: string | undefined) {}

  retention(): Retention {
    let retention: Retention = 'idle';
    for (const instance of this.instances.values()) {
      const own = instance.retention?.() ?? 'recent';
      if (own === 'busy') return own;
      if (own === 'recent') retention = own;
    }
    return retention;
  }
}

/** How many partitions an eviction looks at, which keeps its cost constant. */
const SAMPLE = 16;

/** Holds up to `limit` partitions, and one more for the keys that find no room. */
export class PartitionTable {
  limit = Infinity;
  private readonly byKey = new Map<string, Partition>();
  /** Partitions without calls in flight, least recently used first. */
  private readonly resting = new LinkedList<Partition>();
  /**
   * Partitions with an open circuit or a held permit, kept apart so evictions do not rescan them.
   */
  private readonly spared = new LinkedList<Partition>();
  private overflow: Partition | undefined = undefined;

  /** @param equip Gives a new partition its instances. */
  constructor(private readonly equip: (partition: Partition) => void) {}

  *[Symbol.iterator](): Iterator<Partition> {
    yield* this.byKey.values();
    if (this.overflow) yield this.overflow;
  }

  find(key: string): Partition | undefined {
    return this.byKey.get(key);
  }

  enter(key: string): Partition {
    const partition = this.byKey.get(key) ?? this.add(key);
    partition.calls++;
    this.move(partition, undefined);
    return partition;
  }

  leave(partition: Partition): void {
    if (--partition.calls === 0 && partition !== this.overflow) this.move(partition, this.resting);
  }

  private add(key: string): Partition {
    while (this.byKey.size >= this.limit) {
      const victim = this.restingVictim() ?? this.sparedVictim();
      if (!victim) return (this.overflow ??= this.create(undefined));
      this.move(victim, undefined);
      this.byKey.delete(victim.key as string);
      for (const instance of victim.instances.values()) instance.dispose?.();
    }
    const partition = this.create(key);
    this.byKey.set(key, partition);
    return partition;
  }

  private create(key: string | undefined): Partition {
    const partition = new Partition(key);
    this.equip(partition);
    return partition;
  }

  /**
   * Picks one to evict among the least recently used: an `idle` one, else the oldest not `busy`.
   */
  private restingVictim(): Partition | undefined {
    let oldest: Partition | undefined;
    let candidate = this.resting.first;
    for (let seen = 0; candidate && seen < SAMPLE;) {
      const { next } = candidate;
      const retention = candidate.retention();
      if (retention === 'idle') return candidate;
      if (retention === 'busy') this.move(candidate, this.spared);
      else {
        oldest ??= candidate;
        seen++;
      }
      candidate = next;
    }
    return oldest;
  }

  private sparedVictim(): Partition | undefined {
    for (let left = Math.min(SAMPLE, this.spared.size); left > 0; left--) {
      const candidate = this.spared.first as Partition;
      if (candidate.retention() !== 'busy') return candidate;
      this.move(candidate, this.spared);
    }
    return undefined;
  }

  private move(partition: Partition, list: LinkedList<Partition> | undefined): void {
    partition.list?.remove(partition);
    partition.list = list;
    list?.push(partition);
  }
}
