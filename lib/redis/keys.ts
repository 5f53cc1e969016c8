import { createHash } from 'node:crypto';
import type { StateKey } from '../core/store/store.js';

const FORMAT = 'v1';
/** A longer partition is stored under its digest, so that a caller cannot make keys of any size. */
const LONGEST_PARTITION = 128;

/** Percent-encodes by UTF-16 unit, since in UTF-8 all lone surrogates would come out alike. */
function escape(text: string): string {
  return text.replace(/[^\w.-]/g, (unit) => {
    const code = unit.charCodeAt(0).toString(16).toUpperCase();
    return code.length > 2 ? `%u${code.padStart(4, '0')}` : `%${code.padStart(2, '0')}`;
  });
}

/**
 * The names of keys and channels. They are part of the stored format, whose number is the `v1`.
 *
 *     <prefix>:v1:{<pipeline>:<strategy>}:<kind>[:<partition>]
 *
 * `<strategy>` is `circuitBreaker`, `rateLimiter`, `bulkhead`, `retry` or `hedging`. A builder's
 * second of one kind is `rateLimiter.2`, and the overflow partition's is `rateLimiter.overflow`.
 * The top of each script's file gives the type, content and expiry of its keys:
 *
 *     circuits, counts                              circuit-scripts.ts
 *     sliding-window, sliding-sums, fixed-window,
 *     token-bucket                                  rate-algorithms.lua.ts
 *     paused                                        rates.ts
 *     slots, leases, line                           leases.ts
 *     budget                                        budgets.ts
 *     probe, and <prefix>:v1:{store}:probe          probe.ts
 *     <prefix>:v1:{controls}                        controls.ts
 *     <prefix>:v1:{replicas}:probe                  roster.ts
 *
 * In names and partitions, all but ASCII letters, digits, `_`, `.` and `-` is written as `%3A` or
 * `%u20AC`. A partition that comes to more than 128 characters is replaced by `#` and its SHA-256.
 * So no two partitions share a key, and none can choose a Cluster slot: all keys of one strategy
 * are on one node, and a Cluster spreads the load by strategy.
 */
export class Keys {
  private readonly root: string;

  /** @param database Part of a channel's name, because Redis delivers messages across databases. */
  constructor(
    prefix: string,
    private readonly database: number,
  ) {
    this.root = `${prefix}:${FORMAT}`;
  }

  /**
   * `prefix:v1:{pipeline:strategy}:kind[:partition]`. All keys of one strategy, in all its
   * partitions, share a Cluster slot.
   */
  state({ pipeline, strategy, partition }: StateKey, kind: string): string {
    const key = `${this.root}:{${escape(pipeline)}:${escape(strategy)}}:${kind}`;
    if (partition === undefined) return key;
    const text = escape(partition);
    if (text.length <= LONGEST_PARTITION) return `${key}:${text}`;
    return `${key}:#${createHash('sha256').update(text).digest('hex')}`;
  }

  /** `prefix:v1:{group}[:kind]`, for state of the whole fleet. A group's keys share a slot. */
  global(group: string, kind?: string): string {
    return `${this.root}:{${group}}${kind === undefined ? '' : `:${kind}`}`;
  }

  /** `prefix:v1:database:topic`. A script is given it among its arguments, not its keys. */
  channel(topic: string): string {
    return `${this.root}:${this.database}:${topic}`;
  }
}
