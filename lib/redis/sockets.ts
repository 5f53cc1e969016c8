import type { Cluster, ClusterOptions, Redis, RedisOptions } from 'ioredis';

/**
 * Laid over the user's options, which keep the address, credentials and TLS. Nothing is queued,
 * resent or reconnected by ioredis: its retry timers would hold an idle process open.
 */
const OWN_OPTIONS = {
  lazyConnect: true,
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  retryStrategy: () => null,
  sentinelRetryStrategy: () => null,
  reconnectOnError: null,
  enableAutoPipelining: false,
  commandTimeout: undefined,
  socketTimeout: undefined,
  disconnectTimeout: 0,
  // The client's key prefix is part of ours, so that channels carry it too.
  keyPrefix: '',
  stringNumbers: false,
  replyMapping: 'legacy',
  maintNotifications: 'disabled',
} satisfies RedisOptions;

const OWN_CLUSTER_OPTIONS = {
  lazyConnect: true,
  // A command that is redirected waits for the new node's connection, within its deadline.
  enableOfflineQueue: true,
  clusterRetryStrategy: () => null,
  clusterNodeRetryStrategy: null,
  retryDelayOnFailover: 0,
  retryDelayOnClusterDown: 0,
  slotsRefreshInterval: 0,
  enableAutoPipelining: false,
  shardedSubscribers: false,
  scaleReads: 'master',
  keyPrefix: '',
} satisfies ClusterOptions;

export interface SocketListener {
  message(channel: string, message: string): void;
  broken(error: Error): void;
}

const isCluster = (client: Redis | Cluster): client is Cluster => client.isCluster;

/** Our own connections, for commands and for messages. Once one breaks, all are replaced. */
export class Sockets {
  readonly commands: Redis | Cluster;
  readonly connected: Promise<void>;
  broken = false;
  private subscriber: Redis | undefined = undefined;
  /**
   * ioredis tells the cause in its first error event, and rejects with no more than "Connection is
   * closed".
   */
  cause: Error | undefined = undefined;
  private corked = false;

  constructor(
    client: Redis | Cluster,
    private readonly listener: SocketListener,
  ) {
    this.commands = isCluster(client)
      ? client.duplicate([], {
          ...OWN_CLUSTER_OPTIONS,
          redisOptions: { ...client.options.redisOptions, ...OWN_OPTIONS },
        })
      : client.duplicate(OWN_OPTIONS);
    this.connected = this.connect();
  }

  get listening(): boolean {
    return this.subscriber?.status === 'ready';
  }

  /** Subscribing again is harmless, and shows that the subscriber's connection is alive. */
  async listen(channels: string[]): Promise<void> {
    if (channels.length > 0) await this.subscriber?.subscribe(...channels);
  }

  /** Lets the commands of this tick leave in one write: a system call costs more than a command. */
  batch(): void {
    if (this.corked || isCluster(this.commands)) return;
    const { stream } = this.commands;
    this.corked = true;
    stream.cork();
    process.nextTick(() => {
      this.corked = false;
      stream.uncork();
    });
  }

  close(): void {
    if (this.broken) return;
    this.broken = true;
    this.commands.disconnect();
    this.subscriber?.disconnect();
  }

  private async connect(): Promise<void> {
    const { commands } = this;
    let nodes: Redis[];
    if (isCluster(commands)) {
      const remember = (error: Error): void => void (this.cause ??= error);
      commands.on('error', remember).on('node error', remember).on('+node', inBackground);
      await commands.connect();
      // Forget errors from start-up nodes, so that they are not blamed for a later failure.
      this.cause = undefined;
      nodes = commands.nodes('master');
    } else {
      nodes = [inBackground(commands)];
    }
    // A Cluster relays messages to every node, so the replicas spread over them.
    const node = nodes[Math.floor(Math.random() * nodes.length)];
    if (this.broken || !node) throw new Error('Connection is closed.');
    this.subscriber = inBackground(node.duplicate(OWN_OPTIONS));
    this.subscriber.on('message', (channel: string, message: string) =>
      this.listener.message(channel, message),
    );
    await Promise.all([...nodes, this.subscriber].map((each) => this.open(each)));
  }

  private async open(node: Redis): Promise<void> {
    node.on('error', (error: Error) => (this.cause ??= error));
    node.once('end', () => {
      if (this.broken) return;
      this.close();
      this.listener.broken(this.cause ?? new Error('Redis closed the connection'));
    });
    // A Cluster is already connected to the node that it used for its ready check.
    await (node.status === 'wait' ? node.connect() : node.status === 'ready' || ready(node));
  }
}

function ready(node: Redis): Promise<void> {
  return new Promise((resolve, reject) => {
    node.once('ready', resolve).once('end', () => reject(new Error('Connection is closed.')));
  });
}

/** Unrefs the socket. Only the deadline timer of a pending request keeps the process alive. */
function inBackground(node: Redis): Redis {
  return node.on('connect', () => node.stream.unref());
}
