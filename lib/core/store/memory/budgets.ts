import type { Attempts, BudgetStore } from '../budgets.js';
import type { Span } from '../peers.js';
import { stateId, type StateKey } from '../store.js';
import type { MemoryLink } from './memory-link.js';
import { PooledWindow } from './pooled-window.js';
import { SweptMap } from './swept-map.js';

export class MemoryBudgets implements BudgetStore {
  private readonly windows: SweptMap<PooledWindow>;

  constructor(private readonly link: MemoryLink) {
    this.windows = link.shared('budgets', () => new SweptMap<PooledWindow>());
  }

  pool(key: StateKey, span: Span, { first, extra }: Attempts): Promise<Attempts> {
    const now = this.link.services.clock.now();
    const pooled = this.windows.obtain(
      stateId(key),
      () => new PooledWindow(),
      (other) => other.isEmptyAt(now),
    );
    const { total, marked } = pooled.add(now, span, first + extra, extra);
    return Promise.resolve({ first: total - marked, extra: marked });
  }
}
