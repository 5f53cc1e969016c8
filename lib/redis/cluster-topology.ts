import type { Cluster, ClusterNode, ClusterOptions, Redis } from 'ioredis';
import { warnOfMissingPart } from '../core/util/missing-part.js';
import type { Deadlines } from './deadlines.js';
import type { Dialer } from './dialer.js';
import type { Topology, TopologyListener } from './topology.js';

const OWN_OPTIONS = {
  lazyConnect: true,
  // A command that is redirected waits for the new node's connection, within its deadline.
  enableOfflineQueue: true,
  // The check would ask a random node, which may be a frozen one that has been replaced.
  enableReadyCheck: false,
  clusterRetryStrategy: () => null,
  clusterNodeRetryStrategy: null,
  retryDelayOnFailover: 0,
  retryDelayOnClusterDown: 0,
  retryDelayOnMoved: 0,
  slotsRefreshInterval: 0,
  enableAutoPipelining: false,
  shardedSubscribers: false,
  scaleReads: 'master',
  keyPrefix: '',
} satisfies ClusterOptions;

/**
 * Finds a Cluster through any node that the store or the client has seen, since its start-up nodes
 * may be gone for good. Those are tried last. TLS is set in the client's `redisOptions.tls`.
 *
 * An outage lasts until the lost master is back or has been replaced. A node whose clock lags
 * accepts late requests for that much longer, and windows and leases shift by the difference when
 * another node takes over.
 */
export class ClusterTopology implements Topology {
  private readonly seen = new Map<string, ClusterNode>();

  constructor(
    private readonly client: Cluster,
    private readonly patience: Deadlines,
  ) {}

  async find(dialer: Dialer, listener: TopologyListener): Promise<Cluster> {
    for (const node of this.client.nodes()) this.see(node);
    if (this.seen.size > 0) {
      try {
        return await this.discover([...this.seen.values()], dialer, listener);
      } catch (error) {
        if (dialer.closed) throw error;
      }
    }
    // Every node may have a new address, to which the names of the start-up nodes lead.
    return this.discover([], dialer, listener);
  }

  /** @param seeds The nodes to ask. If there are none, the client's start-up nodes. */
  private async discover(
    seeds: ClusterNode[],
    dialer: Dialer,
    listener: TopologyListener,
  ): Promise<Cluster> {
    const { redisOptions, useSRVRecords } = this.client.options;
    const cluster = this.client.duplicate(seeds, {
      ...OWN_OPTIONS,
      useSRVRecords: useSRVRecords && seeds.length === 0,
      redisOptions: {
        ...redisOptions,
        ...dialer.options(redisOptions),
        // ioredis follows redirections silently, but shows every error reply to this option.
        reconnectOnError: ({ message, command }: Error & { command?: { args: unknown[] } }) => {
          if (/^(MOVED|ASK) /.test(message)) listener.redirected(String(command?.args[2]));
          return false;
        },
      },
    });
    cluster.on('error', dialer.remember).on('node error', dialer.remember).on('+node', guardAsking);
    let hasRefreshed = false;
    cluster.on('refresh', () => {
      hasRefreshed = true;
      if (cluster.nodes().length > 0) this.seen.clear();
      for (const node of cluster.nodes()) this.see(node);
    });
    try {
      await this.patience.race(cluster.connect());
      if (cluster.nodes('master').length === 0)
        throw new Error('The Cluster has no slots assigned');
      if (!hasRefreshed)
        warnOfMissingPart(
          "The Cluster's refresh event",
          'the store can reconnect only through the nodes that the client was created with',
        );
      return cluster;
    } catch (error) {
      cluster.disconnect();
      throw error;
    }
  }

  private see({ options: { host, port, username, password, tls } }: Redis): void {
    // A start-up node's URL can hold settings that `redisOptions` lacks.
    const node = { host, port, username, password, tls };
    this.seen.set(`${host}:${port}`, node);
  }
}

/** ioredis drops the promise of its ASKING, so a node that failed then would end the process. */
function guardAsking(node: Redis): void {
  const asking = node.asking.bind(node);
  node.asking = () => asking().catch(() => 'OK' as const);
}
