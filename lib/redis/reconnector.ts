import { performance } from 'node:perf_hooks';
import type { Cluster, Redis } from 'ioredis';
import { ClusterTopology } from './cluster-topology.js';
import { Deadlines } from './deadlines.js';
import type { Keys } from './keys.js';
import { CLOCK, isReadOnly, PROBE, refusesWrites } from './probe.js';
import { singleServer, isCluster, type Topology } from './topology.js';
import type { Script } from './script.js';
import { SentinelTopology } from './sentinel-topology.js';
import { type SocketListener, Sockets } from './sockets.js';

/** How long one step of connecting or checking may take before the sockets are replaced. */
export const PATIENCE = 3000;

export interface ReconnectorListener extends SocketListener {
  channels(): string[];
  /** Sockets that still worked are being replaced, and their requests will get no answer. */
  replaced(): void;
}

export interface SocketHealth {
  /** A lower bound of Redis's time minus `performance.now()`. */
  offset: number;
  /** Redis's error, if it answers but refuses writes. */
  refusal?: Error;
}

/**
 * Holds the current sockets, tests them, and replaces those that are broken, lead to a server that
 * is no longer the master, or stay silent for 3 s (or for `timeout`, if that is longer). The host
 * name is resolved again each time.
 */
export class Reconnector {
  sockets: Sockets;
  /** The key that tests for recovery. In a Cluster it is on the node that failed. */
  probeKey: string;
  private readonly patience: Deadlines;
  private readonly topology: Topology;

  constructor(
    client: Redis | Cluster,
    private readonly keys: Keys,
    timeout: number,
    private readonly listener: ReconnectorListener,
  ) {
    this.probeKey = keys.global('store', 'probe');
    this.patience = new Deadlines(Math.max(PATIENCE, timeout), false);
    this.topology = topologyOf(client, this.patience);
    this.sockets = this.open();
  }

  /** Runs `CLOCK` or `PROBE`, on new sockets if need be. Rejects with the cause of a failure. */
  async examine(script: Script): Promise<SocketHealth> {
    if (this.sockets.broken) this.sockets = this.open();
    const { fresh } = this.sockets;
    const finding = await this.test(this.sockets, script);
    if (fresh || !isReadOnly(finding.refusal) || !(await this.seekMaster())) return finding;
    return this.test(this.sockets, script);
  }

  /** Resolves to the offset of Redis's clock. */
  async ask(script: Script, { commands } = this.sockets): Promise<number> {
    const args = [this.probeKey, this.keys.channel('probe'), Number.MAX_SAFE_INTEGER];
    const now = Number(await commands.eval(script.source, 1, ...args));
    if (!(now > 0)) throw new Error('The server does not answer as Redis does');
    return now - performance.now();
  }

  close(): void {
    this.sockets.close();
    this.topology.close?.();
  }

  /**
   * For a server that has become a replica: its address may lead to the new master by now. The
   * current sockets go on serving reads unless it does.
   */
  private async seekMaster(): Promise<boolean> {
    const other = this.open();
    const found = await this.test(other, PROBE).then(
      ({ refusal }) => !isReadOnly(refusal),
      () => false,
    );
    if (!found || this.sockets.broken) {
      other.close();
      return false;
    }
    this.listener.replaced();
    this.sockets.close();
    this.sockets = other;
    return true;
  }

  private async test(sockets: Sockets, script: Script): Promise<SocketHealth> {
    try {
      await sockets.connected;
      const [finding] = await this.patience.race(
        Promise.all([this.probe(sockets, script), sockets.listen(this.listener.channels())]),
      );
      sockets.proven();
      return finding;
    } catch (symptom) {
      sockets.close();
      throw sockets.explain(symptom);
    }
  }

  private async probe(sockets: Sockets, script: Script): Promise<SocketHealth> {
    try {
      return { offset: await this.ask(script, sockets) };
    } catch (error) {
      if (!refusesWrites(error)) throw error;
      return { offset: await this.ask(CLOCK, sockets), refusal: error };
    }
  }

  private open(): Sockets {
    const { listener } = this;
    const sockets: Sockets = new Sockets(this.topology, this.patience, {
      message: (channel, text) => sockets === this.sockets && listener.message(channel, text),
      broken: (error) => sockets === this.sockets && listener.broken(error),
      redirected: (key) => listener.redirected(key),
    });
    return sockets;
  }
}

function topologyOf(client: Redis | Cluster, patience: Deadlines): Topology {
  if (isCluster(client)) return new ClusterTopology(client, patience);
  // As in ioredis, a connector of the user's own comes before `sentinels`.
  const { sentinels, Connector } = client.options;
  return sentinels && !Connector ? new SentinelTopology(client, patience) : singleServer(client);
}
