import type { Database } from './database/database.js';

/** What the shop connects to. A class, so that it can be injected. */
export abstract class Settings {
  /** Shops with the same Redis share their circuits and controls. @default none */
  redisUrl?: string;
  /** A PostgreSQL server, which replicas can share. @default the embedded database */
  databaseUrl?: string;
  /** A folder for the embedded database, for one shop at a time. @default none: it is in memory */
  dataDir?: string;
  /** A database to borrow, which the shop leaves open. @default it opens its own */
  database?: Database;
  /** A RabbitMQ server. @default the fake broker */
  amqpUrl?: string;
  /** A payment service that outlives the shop. @default the fake in this process */
  paymentsUrl?: string;
  /** A mail service that outlives the shop. @default the fake in this process */
  mailUrl?: string;
  /**
   * How long a replica has a checkout or a message to itself, before others take it for dead. Keep
   * it above the sum of the timeouts on a checkout's way. @default 30_000
   */
  leaseMs?: number;
}

/** The lease as a Postgres interval. */
export const leaseOf = ({ leaseMs = 30_000 }: Settings): string => `${leaseMs} milliseconds`;
