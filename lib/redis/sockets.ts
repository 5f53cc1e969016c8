import type { Cluster, Redis } from 'ioredis';
import type { Deadlines } from './deadlines.js';
import { Dialer } from './dialer.js';
import { isCluster, type Topology, type TopologyListener } from './topology.js';

export interface SocketListener extends TopologyListener {
  message(channel: string, message: string): void;
}

/** Our own connections, for commands and for messages. Once one breaks, all are replaced. */
export class Sockets {
  /** Set by the time that `connected` resolves. */
  commands!: Redis | Cluster;
  readonly connected: Promise<void>;
  /** True until Redis has answered on them. */
  fresh = true;
  private readonly dialer = new Dialer();
  private subscriber: Redis | undefined = undefined;
  private corked = false;

  constructor(
    topology: Topology,
    patience: Deadlines,
    private readonly listener: SocketListener,
  ) {
    this.connected = this.connect(topology, patience);
  }

  get broken(): boolean {
    return this.dialer.closed;
  }

  get listening(): boolean {
    return this.subscriber?.status === 'ready';
  }

  /** The real cause of a failure that showed as `symptom`. */
  explain(symptom: unknown): unknown {
    return this.dialer.explain(symptom);
  }

  /** Subscribing again is harmless, and shows that the subscriber's connection is alive. */
  async listen(channels: string[]): Promise<void> {
    if (channels.length > 0) await this.subscriber?.subscribe(...channels);
  }

  /** Call it when Redis has answered, so that earlier errors are not blamed for a later failure. */
  proven(): void {
    // A first answer can be the default user's, just after the client's password was refused.
    if (!this.fresh && !this.broken) this.dialer.forget();
    this.dialer.checkUsed();
    this.fresh = false;
  }

  /** Lets the commands of this tick leave in one write: a system call costs more than a command. */
  batch(): void {
    if (this.corked || isCluster(this.commands)) return;
    const { stream } = this.commands as Partial<Redis>;
    if (!stream) return;
    this.corked = true;
    stream.cork();
    process.nextTick(() => {
      this.corked = false;
      stream.uncork();
    });
  }

  close(): void {
    if (this.broken) return;
    this.dialer.close();
    // A Cluster would otherwise go on to its other nodes.
    if (this.subscriber) this.commands.disconnect();
  }

  private get masters(): Redis[] {
    return isCluster(this.commands) ? this.commands.nodes('master') : [this.commands];
  }

  private async connect(topology: Topology, patience: Deadlines): Promise<void> {
    const commands = await topology.find(this.dialer, {
      broken: (error) => this.fail(error),
      redirected: (key) => this.listener.redirected(key),
    });
    if (this.broken) {
      commands.disconnect();
      throw new Error('Connection is closed.');
    }
    // A node that failed to say where the masters are may be one that we do not need.
    this.dialer.forget();
    this.commands = commands;
    const { masters } = this;
    // A Cluster relays messages to every node, so the replicas spread over them.
    const master = masters[Math.floor(Math.random() * masters.length)] as Redis;
    this.subscriber = master.duplicate({ enableOfflineQueue: false });
    this.subscriber.on('message', (channel: string, message: string) =>
      this.listener.message(channel, message),
    );
    await patience.race(Promise.all([...masters, this.subscriber].map((node) => this.open(node))));
  }

  private async open(node: Redis): Promise<void> {
    node.on('error', this.dialer.remember);
    node.once('close', () => {
      // A Cluster lets go of a node that has handed over its slots, which is no fault.
      if (node !== this.subscriber && !this.masters.includes(node)) return;
      this.fail(this.explain(new Error('Redis closed the connection')));
    });
    if (node.status === 'wait') await node.connect();
  }

  private fail(error: unknown): void {
    if (this.broken) return;
    this.close();
    this.listener.broken(error as Error);
  }
}
