import type { Context } from '../context.js';

/** The work of one call that has been aborted, and is still running. */
export class AbandonedWork {
  private readonly running = new Map<Context, { ended: Promise<void>; end(): void }>();

  add(context: Context): void {
    let end = (): void => {};
    const ended = new Promise<void>((resolve) => (end = resolve));
    this.running.set(context, { ended, end });
  }

  end(context: Context): void {
    this.running.get(context)?.end();
    this.running.delete(context);
  }

  /** The ends of the work that was abandoned further in than `context`. */
  under(context: Context): Promise<void>[] {
    return [...this.running].flatMap(([{ parent }, { ended }]) =>
      parent?.isUnder(context) ? [ended] : [],
    );
  }
}
