import { detached } from '../util/detached.js';

/**
 * Talks to the store for many calls, one request at a time. Whatever comes up in one tick, or while
 * a request is out, is served by a single further run, outside any caller's async context.
 */
export class CoalescedTask {
  running = false;
  private due = false;

  /** @param task Must not reject. */
  constructor(private readonly task: () => Promise<void>) {}

  readonly request = (): void => {
    this.due = true;
    if (this.running) return;
    this.running = true;
    void detached(() => Promise.resolve().then(() => this.run()));
  };

  private async run(): Promise<void> {
    while (this.due) {
      this.due = false;
      await this.task();
    }
    this.running = false;
  }
}
