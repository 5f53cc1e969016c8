import type { Cluster, Redis } from 'ioredis';
import type { Dialer } from './dialer.js';

export interface TopologyListener {
  /** The copy no longer leads to the master. */
  broken(error: Error): void;
  /** A Cluster node has sent the oldest request for this key on to another node. */
  redirected(key: string): void;
}

/** The way to the servers that the user's client stands for. It outlives each connection. */
export interface Topology {
  /** A copy of the client that knows its masters, but has not connected to them yet. */
  find(dialer: Dialer, listener: TopologyListener): Promise<Redis | Cluster>;
  close?(): void;
}

export const isCluster = (client: Redis | Cluster): client is Cluster => 'nodes' in client;

/** One address, which is resolved again for each connection. */
export function singleServer(client: Redis): Topology {
  return { find: (dialer) => Promise.resolve(client.duplicate(dialer.options(client.options))) };
}
