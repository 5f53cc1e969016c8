/** The database, or a transaction in it. */
export interface Sql {
  query<Row>(text: string, values?: unknown[]): Promise<Row[]>;
}

/** Postgres, embedded or on a server. It opens on first use, so the shop starts without it. */
export abstract class Database implements Sql {
  /** True while it is known to hold nothing, without having been opened. */
  abstract readonly blank: boolean;

  abstract query<Row>(text: string, values?: unknown[]): Promise<Row[]>;

  /**
   * Commits if `work` succeeds. A rejection does not prove a rollback: the answer to the commit may
   * have been lost. Call no other service in `work`, since the embedded database has one connection.
   */
  abstract transaction<T>(work: (sql: Sql) => Promise<T>): Promise<T>;

  abstract close(): Promise<void>;
}
