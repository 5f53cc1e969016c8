import { Module, type OnApplicationShutdown } from '@nestjs/common';
import { Settings } from '../settings.js';
import { Database } from './database.js';
import { EmbeddedDatabase } from './embedded.database.js';
import { Jobs } from './jobs.js';
import { ServerDatabase } from './server.database.js';

const choose = ({ database, databaseUrl, dataDir }: Settings): Database =>
  database ?? (databaseUrl ? new ServerDatabase(databaseUrl) : new EmbeddedDatabase(dataDir));

@Module({
  providers: [{ provide: Database, inject: [Settings], useFactory: choose }, Jobs],
  exports: [Database, Jobs],
})
export class DatabaseModule implements OnApplicationShutdown {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  /** The last of Nest's hooks: requests, jobs and the consumer have ended by now. */
  async onApplicationShutdown(): Promise<void> {
    if (!this.settings.database) await this.database.close();
  }
}
