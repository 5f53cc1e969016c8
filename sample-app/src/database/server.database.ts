import pg from 'pg';
import { Database, type Sql } from './database.js';
import { SCHEMA } from './schema.js';

const TIMEOUT_MS = 3000;

export class ServerDatabase extends Database {
  readonly blank = false;
  private readonly pool: pg.Pool;
  private schema?: Promise<unknown>;

  constructor(url: string) {
    super();
    this.pool = new pg.Pool({
      connectionString: url,
      connectionTimeoutMillis: TIMEOUT_MS,
      query_timeout: TIMEOUT_MS,
      // The server enforces these two, so a replica that freezes cannot keep its rows locked.
      statement_timeout: TIMEOUT_MS,
      idle_in_transaction_session_timeout: TIMEOUT_MS,
    });
    // A lost connection fails its queries. Without listeners it would also end the process.
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  async query<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    await this.createSchema();
    return sqlOf(this.pool).query(text, values);
  }

  async transaction<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    await this.createSchema();
    const client = await this.pool.connect();
    try {
      await client.query('begin');
      const result = await work(sqlOf(client));
      await client.query('commit');
      client.release();
      return result;
    } catch (error) {
      // Closing the connection rolls back, and unlike `rollback` needs no answer.
      client.release(true);
      throw error;
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  private createSchema(): Promise<unknown> {
    return (this.schema ??= this.pool.query(SCHEMA).catch((error: unknown) => {
      this.schema = undefined;
      throw error;
    }));
  }
}

const sqlOf = (target: pg.Pool | pg.PoolClient): Sql => ({
  query: async <Row>(text: string, values?: unknown[]) =>
    (await target.query(text, values)).rows as Row[],
});
