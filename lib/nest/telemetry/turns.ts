/** Ends a chain of tasks that each cause another, which would otherwise never let the process go on. */
const LONGEST_CHAIN = 100;

/**
 * Runs tasks at once, but never one inside another. Logging an event runs the user's functions and
 * logger, which may raise the next event, and that one must not be written first.
 */
export class Turns {
  private next: (() => void)[] = [];
  private running = false;

  constructor(private readonly report: (error: unknown) => void) {}

  take(task: () => void): void {
    this.next.push(task);
    if (this.running) return;
    this.running = true;
    for (let round = 0; round < LONGEST_CHAIN && this.next.length > 0; round++) {
      for (const due of this.next.splice(0)) this.run(due);
    }
    if (this.next.length > 0) {
      this.run(() =>
        this.report(
          new Error(
            'each log line raises another event, so some events were not logged. Check whether your logger or a telemetry callback calls a pipeline.',
          ),
        ),
      );
      this.next = [];
    }
    this.running = false;
  }

  private run(task: () => void): void {
    try {
      task();
    } catch (error) {
      this.report(error);
    }
  }
}
