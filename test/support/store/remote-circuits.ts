import type { CircuitBoard, CircuitUpdate } from '../../../lib/core/store/circuits.js';

let latestVersion = 0;

/**
 * Numbers the versions of one breaker as Redis does. A `MemoryStore` counts from 1, so after a loss
 * of data it would use a number again.
 */
export class Versions {
  constructor(private readonly stamps = [0]) {}

  copy() {
    return new Versions([...this.stamps]);
  }

  /** The same board, which takes and gives these versions. */
  around(board: CircuitBoard) {
    const inner = (seen) => this.stamps.findLastIndex((stamp) => stamp <= seen);
    const outer = (version) => {
      while (this.stamps.length <= version) this.stamps.push((latestVersion += 10));
      return this.stamps[version];
    };
    const records = (circuits) =>
      circuits.map(([name, it]) => [name, it && { ...it, epoch: outer(it.epoch) }]);
    const stamped = (update: CircuitUpdate) => ({
      ...update,
      previous: outer(update.previous),
      version: outer(update.version),
      circuits: records(update.circuits),
    });
    return {
      read: async (seen) => {
        const all = await board.read(-1);
        const version = outer(all.version);
        const circuits =
          version === seen ? undefined : records(all.circuits).filter(([, it]) => it);
        return { version, born: this.stamps[1] ?? 0, circuits };
      },
      count: async (seen, span, batches) => {
        const { version, pooled } = await board.count(inner(seen), span, batches);
        return { version: outer(version), pooled };
      },
      set: (seen, name, state) => board.set(inner(seen), name, state).then(stamped),
      claim: (probe, timeout) => board.claim(probe, timeout).then(stamped),
      settle: (probe, passed) =>
        board.settle({ ...probe, epoch: this.stamps.indexOf(probe.epoch) }, passed).then(stamped),
      clear: (window) => board.clear(window).then(stamped),
    };
  }
}
