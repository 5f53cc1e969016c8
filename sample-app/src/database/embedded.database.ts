import type { PGlite, Transaction } from '@electric-sql/pglite';
import { Database, type Sql } from './database.js';
import { SCHEMA } from './schema.js';

/** PGlite: Postgres in this process. It takes seconds to start, and runs one thing at a time. */
export class EmbeddedDatabase extends Database {
  private opened?: Promise<PGlite>;

  constructor(private readonly folder?: string) {
    super();
  }

  get blank(): boolean {
    return !this.folder && !this.opened;
  }

  async query<Row>(text: string, values?: unknown[]): Promise<Row[]> {
    return sqlOf(await this.open()).query(text, values);
  }

  async transaction<T>(work: (sql: Sql) => Promise<T>): Promise<T> {
    return (await this.open()).transaction((transaction) => work(sqlOf(transaction)));
  }

  async close(): Promise<void> {
    await (await this.opened)?.close();
  }

  private open(): Promise<PGlite> {
    return (this.opened ??= import('@electric-sql/pglite').then(async ({ PGlite }) => {
      const postgres = await PGlite.create({ dataDir: this.folder });
      await postgres.exec(SCHEMA);
      return postgres;
    }));
  }
}

const sqlOf = (target: Pick<Transaction, 'query'>): Sql => ({
  query: async <Row>(text: string, values?: unknown[]) =>
    (await target.query<Row>(text, values)).rows,
});
