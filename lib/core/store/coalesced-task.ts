import { detached } from '../util/detached.js';

/**
 * Runs a store request on behalf of many calls, one run at a time. All `request`s made in one tick,
 * or during a run, are served by a single further run, outside any caller's async context.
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
