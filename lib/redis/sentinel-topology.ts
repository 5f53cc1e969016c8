import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import type { Deadlines } from './deadlines.js';
import type { Dialer } from './dialer.js';
import type { Topology, TopologyListener } from './topology.js';
import { type Address, nameOf, Sentinel } from './sentinel.js';

/** After a planned failover the old master takes writes for several seconds, and then drops them. */
const WATCH_EVERY = 1000;
/** How long the other Sentinels get once one has answered, unless most agree sooner. */
const GRACE = 400;

/**
 * Finds the master by asking all Sentinels at once. ioredis asks one after another, by default
 * waits for ever on a silent one, and holds the process open while it does.
 *
 * It also asks the Sentinels that those report, and always takes the master, whatever the client's
 * `role`. If none answers, it goes on with the last master. Asking every second makes it leave a
 * master that is frozen, or that still takes writes after a `SENTINEL FAILOVER`, without
 * `failoverDetector`. `sentinelUsername`, `sentinelPassword`, `sentinelTLS`,
 * `enableTLSForSentinelMode`, `updateSentinels` and `natMap` mean what they do for the client.
 */
export class SentinelTopology implements Topology {
  private readonly configured: Address[];
  private readonly sentinels = new Map<string, Sentinel>();
  private last: Address | undefined = undefined;

  constructor(
    private readonly client: Redis,
    private readonly patience: Deadlines,
  ) {
    this.configured = (client.options.sentinels ?? []).map(
      // The defaults are those of ioredis.
      ({ host = 'localhost', port = 26379, family }) => ({ host, port, family }),
    );
    this.add(this.configured);
  }

  async find(dialer: Dialer, listener: TopologyListener): Promise<Redis> {
    const { options } = this.client;
    const masters = await this.poll([...this.sentinels.values()]).catch((error: unknown) => {
      // The master may be well, and a client that kept its connection would still be using it.
      if (this.last) return [this.last];
      throw error;
    });
    // If the vote is tied, later attempts get to try each.
    const master = masters[Math.floor(Math.random() * masters.length)] as Address;
    this.last = master;
    void this.watch(master, dialer, listener);
    return this.client.duplicate({
      ...dialer.options(),
      ...master,
      sentinels: undefined,
      path: undefined,
      tls: options.enableTLSForSentinelMode ? options.tls : undefined,
    });
  }

  close(): void {
    for (const sentinel of this.sentinels.values()) sentinel.close();
    this.sentinels.clear();
  }

  private async watch(master: Address, dialer: Dialer, listener: TopologyListener): Promise<void> {
    for (;;) {
      await sleep(WATCH_EVERY, undefined, { ref: false });
      if (dialer.closed) return;
      const all = [...this.sentinels.values()];
      const connected = all.filter((sentinel) => sentinel.connected);
      // Without Sentinels the master still works, so their silence is no outage.
      const masters = await this.poll(connected.length > 0 ? connected : all).catch(() => [master]);
      const names = masters.map(nameOf);
      if (!names.includes(nameOf(master))) {
        return listener.broken(new Error(`Sentinel has made ${names[0]} the master`));
      }
    }
  }

  /** The addresses with the most votes, since a Sentinel that is cut off names an old master. */
  private async poll(sentinels: Sentinel[]): Promise<Address[]> {
    const votes = new Map<string, { master: Address; count: number }>();
    const { promise: decided, resolve: decide } = Promise.withResolvers<void>();
    const answers = sentinels.map(async (sentinel) => {
      const { master, peers } = await sentinel.ask();
      const count = (votes.get(nameOf(master))?.count ?? 0) + 1;
      votes.set(nameOf(master), { master, count });
      if (count > sentinels.length / 2) decide();
      return [sentinel.address, ...peers];
    });
    const reported = await Promise.any(answers).catch(({ errors }: AggregateError) => {
      const reasons = (errors as Error[]).map(({ message }) => message).join('; ');
      const message = `No Sentinel named the master "${this.client.options.name}": ${reasons}`;
      throw new Error(message, { cause: errors[0] });
    });
    await Promise.race([
      decided,
      Promise.allSettled(answers),
      sleep(GRACE, undefined, { ref: false }),
    ]);
    this.learn(reported);
    const most = Math.max(...[...votes.values()].map(({ count }) => count));
    return [...votes.values()].filter(({ count }) => count === most).map(({ master }) => master);
  }

  /** Adds the Sentinels that one of them reported, and drops those that have left. */
  private learn(reported: Address[]): void {
    // The topology has closed in the meantime.
    if (this.sentinels.size === 0) return;
    this.add(reported);
    const kept = new Set([...this.configured, ...reported].map(nameOf));
    for (const [name, sentinel] of this.sentinels) {
      if (kept.has(name) || sentinel.connected) continue;
      sentinel.close();
      this.sentinels.delete(name);
    }
  }

  private add(addresses: Address[]): void {
    for (const address of addresses) {
      if (this.sentinels.has(nameOf(address))) continue;
      this.sentinels.set(nameOf(address), new Sentinel(address, this.client, this.patience));
    }
  }
}
