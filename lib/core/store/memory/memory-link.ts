import type { Services } from '../../services.js';
import { StoreLink } from '../link.js';

/** One application's link to a `MemoryStore`, which is always available. */
export class MemoryLink extends StoreLink {
  constructor(
    services: Services,
    private readonly tables: Map<string, unknown>,
  ) {
    super(services, 'local');
  }

  /** The value under this name that all applications on the store have in common. */
  shared<T>(name: string, create: () => T): T {
    if (!this.tables.has(name)) this.tables.set(name, create());
    return this.tables.get(name) as T;
  }

  start(): Promise<void> {
    return this.runHooks('start');
  }

  async close(): Promise<void> {
    if (this.closed) return;
    await this.runHooks('close');
    this.closed = true;
  }
}
