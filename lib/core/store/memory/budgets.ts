import { RollingWindow } from '../../limits/rolling-window.js';
import type { Attempts, BudgetStore } from '../budgets.js';
import { stateId, type StateKey } from '../store.js';
import type { MemoryLink } from './memory-link.js';
import { SweptMap } from './swept-map.js';

export class MemoryBudgets implements BudgetStore {
  private readonly windows: SweptMap<RollingWindow>;

  constructor(private readonly link: MemoryLink) {
    this.windows = link.shared('budgets', () => new SweptMap<RollingWindow>());
  }

  pool(key: StateKey, window: number, { first, extra }: Attempts): Promise<Attempts> {
    const now = this.link.services.clock.now();
    const pooled = this.windows.obtain(
      stateId(key),
      () => new RollingWindow(window),
      (other) => other.expire(now).total === 0,
    );
    pooled.length = window;
    for (let index = 0; index < first + extra; index++) pooled.add(now, index < extra);
    const { total, marked } = pooled.expire(now);
    return Promise.resolve({ first: total - marked, extra: marked });
  }
}
