import type { Context } from '../context.js';

/** The work of one call that has been aborted, and is still running. */
export class AbandonedWork {
  private readonly running = new Map<Context, PromiseWithResolvers<void>>();

  add(context: Context): void {
    this.running.set(context, Promise.withResolvers());
  }

  end(context: Context): void {
    this.running.get(context)?.resolve();
    this.running.delete(context);
  }

  /** The ends of the work that was abandoned further in than `context`. */
  under(context: Context): Promise<void>[] {
    return [...this.running].flatMap(([{ parent }, { promise }]) =>
      parent?.isUnder(context) ? [promise] : [],
    );
  }
}
