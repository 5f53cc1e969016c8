import type { Host } from '../../../core/host.js';
import { type Outcome, promiseOf } from '../../../core/outcome.js';
import type { CacheStore } from '../../../core/results/cache-store.js';
import { scheduleInBackground } from '../../../core/time/clock.js';
import { reporter } from './reporter.js';
import { RequestGate } from './request-gate.js';
import * as commands from './store-commands.js';

/** One cache's requests to its store. None of them rejects, or outlasts the deadline. */
export class StoreClient {
  // Apart, so that a store which is slow only to write still gives hits.
  private readonly reads: RequestGate;
  private readonly writes: RequestGate;
  private readonly report: (error: unknown) => void;

  constructor(
    private readonly option: CacheStore | string,
    private readonly timeout: number,
    private readonly host: Host,
  ) {
    const { clock } = host;
    this.reads = new RequestGate(clock, timeout);
    this.writes = new RequestGate(clock, timeout, (expire, ms) =>
      scheduleInBackground(clock, expire, ms),
    );
    this.report = reporter(host, 'OnCacheStoreFailed');
  }

  /**
   * Gives nothing if the store did not answer.
   * @param beside A key to read under the same deadline. It is usually a miss, which is no sign of an error.
   */
  async get(key: string, beside?: string): Promise<unknown[] | undefined> {
    const all = (store: CacheStore): Promise<unknown[]> =>
      Promise.all([
        commands.get(store, key),
        beside && promiseOf(() => store.get(beside), undefined),
      ]);
    return (await this.send(this.reads, all))?.result as unknown[] | undefined;
  }

  /** As `set`, for a write that matters: it is tried however the store fares. Tells whether it arrived. */
  async insist(key: string, text: string, lifetime: number): Promise<boolean> {
    const { clock, closing } = this.host;
    if (closing) this.report(new Error('An eviction came after the shutdown had closed the store'));
    const gate = new RequestGate(clock, this.timeout);
    return Boolean(await this.send(gate, (store) => commands.set(store, key, text, lifetime)));
  }

  async set(key: string, text: string, lifetime: number): Promise<void> {
    if (this.reads.closed) return;
    await this.send(this.writes, (store) => commands.set(store, key, text, lifetime));
  }

  async remove(key: string): Promise<void> {
    await this.send(this.writes, (store) => commands.remove(store, key));
  }

  private async send(
    gate: RequestGate,
    command: (store: CacheStore) => Promise<unknown>,
  ): Promise<Extract<Outcome, { ok: true }> | undefined> {
    const store = this.findStore();
    if (!store) return undefined;
    const outcome = await gate.send(() => {
      const request = command(store);
      this.host.services.cacheStores?.watch(store, request);
      return request;
    });
    if (!outcome || outcome.ok) return outcome;
    this.report(outcome.error);
    return undefined;
  }

  private findStore(): CacheStore | undefined {
    const { option } = this;
    const { cacheStores } = this.host.services;
    // Keyv reconnects on any request, which after shutdown would keep the process alive.
    if (this.host.closing) return undefined;
    if (cacheStores) return cacheStores.find(option, this.host.pipeline);
    return typeof option === 'string' ? undefined : option;
  }
}
