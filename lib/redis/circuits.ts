import type {
  Batch,
  BreakRecord,
  CircuitBoard,
  CircuitSnapshot,
  CircuitStore,
  CircuitUpdate,
  NewBreak,
  Pooled,
  ProbeReport,
  ProbeRequest,
} from '../core/store/circuits.js';
import type { Span } from '../core/store/peers.js';
import type { StateKey } from '../core/store/store.js';
import { CLAIM, CLEAR, COUNT, READ, SET, SETTLE } from './circuit-scripts.js';
import type { Connection } from './connection.js';
import type { Script } from './script.js';

type Listener = (update: CircuitUpdate) => void;

const FIELD = 'circuit';
/** Stands for `Infinity`. Added to the time, it still fits the 14 digits that Lua's JSON keeps. */
const FOREVER = 1e12;

const stored = (ms: number): number => Math.min(Math.ceil(ms), FOREVER);
/** Lua writes an empty list as `{}`. */
const list = <T>(items: readonly T[]): readonly T[] => (items.length > 0 ? items : []);

function revive(record: BreakRecord): BreakRecord {
  const probes = list(record.probes);
  if (record.duration < FOREVER) return { ...record, probes };
  return { ...record, probes, duration: Infinity, wait: Infinity };
}

function parse<T extends CircuitUpdate | CircuitSnapshot>(json: string): T {
  const reply = JSON.parse(json) as T;
  const circuits =
    reply.circuits &&
    list(reply.circuits).map(([name, record]) => [name, record ? revive(record) : undefined]);
  return { ...reply, circuits };
}

function pooledOf(row: readonly unknown[]): Pooled | undefined {
  if (row.length === 0) return undefined;
  // A client with `stringNumbers` gives integers as text.
  const [total = 0, failures = 0, streak = 0, elsewhere, since = 0, bucket = 0] = row.map(Number);
  return { total, failures, streak, failingElsewhere: elsewhere === 1, since, bucket };
}

class RedisBoard implements CircuitBoard {
  readonly rereadEvery = 1000;
  readonly unsubscribe: () => void;
  private readonly hash: string;
  private readonly counts: string;
  private readonly channel: string;

  constructor(
    private readonly connection: Connection,
    private readonly key: StateKey,
    listener: Listener,
  ) {
    const { keys } = connection;
    this.hash = keys.state(key, 'circuits');
    this.counts = keys.state(key, 'counts');
    const topic = `circuits:${this.hash.slice(this.hash.lastIndexOf('{'), -':circuits'.length)}`;
    this.channel = keys.channel(topic);
    this.unsubscribe = connection.subscribe(topic, (message) => {
      let update: CircuitUpdate;
      try {
        update = parse(message);
      } catch {
        return; // Not ours, and if it was, the periodic read makes up for it.
      }
      listener(update);
    });
  }

  nameOf(partition: string | undefined): string {
    const counts = this.connection.keys.state({ ...this.key, partition }, 'counts');
    return FIELD + counts.slice(this.counts.length);
  }

  async read(seen: number): Promise<CircuitSnapshot> {
    return parse<CircuitSnapshot>(await this.connection.run<string>(READ, [this.hash], [seen]));
  }

  async count(
    seen: number,
    { window, keep }: Span,
    batches: readonly Batch[],
  ): ReturnType<CircuitBoard['count']> {
    const keys = [this.hash, ...batches.map(({ name }) => this.countsOf(name))];
    const each = batches.flatMap((it) => [it.name, it.total, it.failures, it.leading, it.trailing]);
    const args = [
      seen,
      stored(window),
      stored(Math.max(window, keep)),
      this.connection.replica,
      ...each,
    ];
    const [version, rows] = await this.connection.run<[unknown, unknown[][]]>(COUNT, keys, args);
    return { version: Number(version), pooled: rows.map(pooledOf) };
  }

  set(seen: number, name: string, state: NewBreak | undefined): Promise<CircuitUpdate> {
    if (!state) return this.change(SET, name, [seen]);
    const { wait, duration, attempts, total, failures } = state;
    const times = [stored(wait), stored(duration)];
    return this.change(SET, name, [seen, ...times, attempts, total, failures]);
  }

  claim({ name, lease, allowance }: ProbeRequest, timeout: number): Promise<CircuitUpdate> {
    return this.change(CLAIM, name, [lease, allowance, stored(timeout)]);
  }

  settle({ name, lease, allowance, epoch }: ProbeReport, passed: boolean): Promise<CircuitUpdate> {
    return this.change(SETTLE, name, [lease, allowance, passed ? 1 : 0, epoch]);
  }

  async clear(window: number): Promise<CircuitUpdate> {
    const args = [this.channel, stored(window)];
    return parse<CircuitUpdate>(await this.connection.run<string>(CLEAR, [this.hash], args));
  }

  private async change(
    script: Script,
    name: string,
    args: readonly (string | number)[],
  ): Promise<CircuitUpdate> {
    const keys = [this.hash, this.countsOf(name)];
    const reply = await this.connection.run<string>(script, keys, [this.channel, name, ...args]);
    return parse<CircuitUpdate>(reply);
  }

  private countsOf(name: string): string {
    return this.counts + name.slice(FIELD.length);
  }
}

/**
 * Stores shared circuits. `strategies/circuit-breaker/shared/README.md` has the protocol.
 *
 * The fleet's circuit can open when one replica's circuit opens, when its ratio and the pooled counts
 * both reach `failureRatio`, or when the pooled run reaches `consecutiveFailures`, in the order in
 * which batches arrive. In each case the other replicas must agree, if they have had calls. So a
 * bad replica can open the fleet's circuit as traffic begins. Once another has succeeded where it
 * failed, it cannot do so alone, in any partition, until it has a success. Two bad replicas can
 * confirm each other.
 *
 * A probe's lease ends after `probeTimeout`. A replica whose probe has failed leaves the next to
 * the others for a second, or for half the break if that is shorter.
 */
export class RedisCircuits implements CircuitStore {
  constructor(private readonly connection: Connection) {}

  board(key: StateKey, listener: Listener): CircuitBoard {
    return new RedisBoard(this.connection, key, listener);
  }
}
