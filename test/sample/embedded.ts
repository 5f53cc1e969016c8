import { EmbeddedDatabase } from '../../sample-app/src/database/embedded.database.js';

/** One database for all the shops of a spec, since it takes seconds to start. Each finds it empty. */
export function useEmbeddedDatabase() {
  const database = new EmbeddedDatabase();
  beforeAll(() => database.query('select 1'), 120_000);
  beforeEach(() => database.query('truncate attempts, orders, outbox, shipments'));
  afterAll(() => database.close());
  return database;
}
