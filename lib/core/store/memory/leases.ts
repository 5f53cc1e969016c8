import type { LeaseStore, SlotClaim, SlotHolder } from '../leases.js';
import { stateId, type StateKey } from '../store.js';
import type { MemoryLink } from './memory-link.js';

interface Holder {
  held: number;
  readonly wake: () => void;
}

class SlotPool {
  total = 0;
  line: Holder[] = [];

  claim(holder: Holder, { limit, held, wanted, waits }: SlotClaim): number {
    const place = this.line.indexOf(holder);
    const ahead = place < 0 ? this.line.length : place;
    const others = this.total - holder.held;
    const granted = Math.max(0, Math.min(wanted, limit - others - held - ahead));
    const stays = waits && granted < wanted;
    const leaves = place >= 0 && (granted > 0 || !stays);
    if (leaves) this.line.splice(place, 1);
    if (stays && (leaves || place < 0)) this.line.push(holder);

    const madeRoom = leaves || held < holder.held;
    holder.held = held + granted;
    this.total = others + holder.held;
    if (madeRoom)
      for (const next of this.line.slice(0, Math.max(0, limit - this.total))) next.wake();
    return granted;
  }
}

/** Bulkhead slots in memory. Leases never expire, since holders and store share one process. */
export class MemoryLeases implements LeaseStore {
  private readonly pools: Map<string, SlotPool>;

  constructor(link: MemoryLink) {
    this.pools = link.shared('leases', () => new Map<string, SlotPool>());
  }

  holder(key: StateKey, wake: () => void): SlotHolder {
    const id = stateId(key);
    const holder = { held: 0, wake };
    return {
      claim: (claim) => {
        const pool = this.pools.get(id) ?? new SlotPool();
        const granted = pool.claim(holder, claim);
        if (pool.total > 0 || pool.line.length > 0) this.pools.set(id, pool);
        else this.pools.delete(id);
        return Promise.resolve(granted);
      },
    };
  }
}
