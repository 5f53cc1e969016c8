import type { Services } from '../../services.js';
import { Roster } from '../roster.js';
import type { ResilienceStore, StoreSession } from '../store.js';
import { MemoryBudgets } from './budgets.js';
import { MemoryCircuits } from './circuits.js';
import { MemoryControls } from './controls.js';
import { MemoryLeases } from './leases.js';
import { MemoryLink } from './memory-link.js';
import { MemoryRates } from './rates.js';
import { MemoryRoster } from './roster.js';

/**
 * Keeps shared state in this process, for development and tests. Applications that are given the
 * same instance behave as replicas of one another.
 */
export class MemoryStore implements ResilienceStore {
  readonly kind = 'memory';
  private readonly tables = new Map<string, unknown>();

  /** @internal */
  open(services: Services): StoreSession {
    const link = new MemoryLink(services, this.tables);
    return Object.assign(link, {
      circuits: new MemoryCircuits(link),
      rates: new MemoryRates(link),
      leases: new MemoryLeases(link),
      budgets: new MemoryBudgets(link),
      controls: new MemoryControls(link),
      roster: new Roster(link, new MemoryRoster(link)),
    });
  }
}
