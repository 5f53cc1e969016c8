import type { Redis } from 'ioredis';
import type { Deadlines } from './deadlines.js';
import { Dialer } from './dialer.js';

export interface Address {
  host: string;
  port: number;
  family?: number;
}

interface Answer {
  master: Address;
  /** The other Sentinels that watch this master. */
  peers: Address[];
}

export const nameOf = ({ host, port }: Address): string => `${host}:${port}`;

/** The connection to one Sentinel. It is opened on demand, and dropped at any failure. */
export class Sentinel {
  private dialer = new Dialer();
  private redis: Redis | undefined = undefined;
  private pending: Promise<Answer> | undefined = undefined;

  constructor(
    readonly address: Address,
    private readonly client: Redis,
    private readonly patience: Deadlines,
  ) {}

  get connected(): boolean {
    return this.redis?.status === 'ready';
  }

  /** Callers share a question that is still open, so that none pile up at a silent Sentinel. */
  ask(): Promise<Answer> {
    return (this.pending ??= this.patience
      .race(this.query())
      .catch((symptom: unknown) => {
        const cause = this.dialer.explain(symptom) as Error;
        this.close();
        throw new Error(`${nameOf(this.address)}: ${cause.message}`, { cause });
      })
      .finally(() => (this.pending = undefined)));
  }

  close(): void {
    this.dialer.close();
    this.redis = undefined;
  }

  private async query(): Promise<Answer> {
    const { name = '', updateSentinels } = this.client.options;
    const redis = this.redis && this.connected ? this.redis : await this.connect();
    const [master, peers] = await Promise.all([
      redis.call('SENTINEL', 'get-master-addr-by-name', name),
      updateSentinels ? redis.call('SENTINEL', 'sentinels', name) : [],
    ]);
    if (!Array.isArray(master)) throw new Error('it watches no master of that name');
    return {
      master: this.translate(master[0], master[1]),
      peers: (peers as string[][]).map((fields) => {
        const field = (key: string): unknown =>
          fields[fields.findIndex((text, index) => index % 2 === 0 && text === key) + 1];
        return this.translate(field('ip'), field('port'));
      }),
    };
  }

  private async connect(): Promise<Redis> {
    const { sentinelUsername, sentinelPassword, sentinelTLS, family } = this.client.options;
    this.dialer = new Dialer();
    const redis = this.client.duplicate({
      ...this.dialer.options(),
      ...this.address,
      family: this.address.family ?? family,
      sentinels: undefined,
      path: undefined,
      db: 0,
      username: sentinelUsername,
      password: sentinelPassword,
      tls: sentinelTLS,
    });
    this.redis = redis.on('error', this.dialer.remember);
    await redis.connect();
    return redis;
  }

  /** Applies the client's `natMap` to an address that the Sentinel announces. */
  private translate(host: unknown, port: unknown): Address {
    const { natMap } = this.client.options;
    const address = { host: String(host), port: Number(port) };
    const name = nameOf(address);
    return (typeof natMap === 'function' ? natMap(name) : natMap?.[name]) ?? address;
  }
}
