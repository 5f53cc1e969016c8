import { setTimeout as sleep } from 'node:timers/promises';
import { Injectable, Logger, type OnModuleDestroy } from '@nestjs/common';
import { detach } from 'nestjs-resilience-pipelines';
import { Database } from './database.js';

const PAUSE_MS = 200;

/** Loops that look for work in the database, until the shop closes. */
@Injectable()
export class Jobs implements OnModuleDestroy {
  private readonly loops: Promise<void>[] = [];
  private closing = false;

  constructor(private readonly database: Database) {}

  /** `turn` does one piece of work, and tells whether to look for the next without a pause. */
  repeat(name: string, turn: () => Promise<boolean>): void {
    // A loop must not inherit the deadline of a request or call that happens to start it.
    this.loops.push(detach(() => this.loop(new Logger(name), turn)));
  }

  async onModuleDestroy(): Promise<void> {
    this.closing = true;
    await Promise.all(this.loops);
  }

  private async loop(logger: Logger, turn: () => Promise<boolean>): Promise<void> {
    let failing = false;
    while (!this.closing) {
      let more = false;
      try {
        more = !this.database.blank && (await turn());
        failing = false;
      } catch (error) {
        if (!failing) logger.warn(`Waiting for the database: ${String(error)}`);
        failing = true;
      }
      if (!more) await sleep(PAUSE_MS);
    }
  }
}
