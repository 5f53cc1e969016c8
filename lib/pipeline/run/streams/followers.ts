import { AsyncResource } from 'node:async_hooks';
import type { Context } from '../../../core/context.js';
import { failure, type Outcome } from '../../../core/outcome.js';
import type { StreamFollower } from '../../../core/strategy-context.js';

/** Tells the strategies that follow one attempt's stream when it waits, and how it ends. */
export class Followers {
  private all: { readonly follower: StreamFollower; readonly scope: AsyncResource }[] = [];
  private waits: (() => void)[] = [];
  private ending: { readonly failure: Outcome<never> | undefined } | undefined = undefined;

  /**
   * @param interrupt Hands the reader this error in place of the item that it waits for. It aborts the
   * work once the source can no longer answer that with an end or an error of its own.
   */
  constructor(
    private readonly context: Context,
    private readonly interrupt: (error: unknown, abortWork: () => void) => void,
  ) {}

  add(follower: StreamFollower): void {
    if (this.ending) this.tellOfEnd(follower);
    else this.all.push({ follower, scope: new AsyncResource('ResilienceStream') });
  }

  beginWait(): void {
    this.endWait();
    for (const { follower, scope } of this.all) {
      try {
        const end = follower.waiting && scope.runInAsyncScope(() => follower.waiting?.(this.fail));
        if (end) this.waits.push(end);
      } catch (error) {
        this.fail(error);
      }
    }
  }

  endWait(): void {
    for (let end = this.waits.pop(); end; end = this.waits.pop()) end();
  }

  /** Only the first end counts, so an error that the reader's leaving has caused is no failure. */
  end(failure?: Outcome<never>): void {
    if (this.ending) return;
    // Work that listens to the caller's signal by itself may hear of an abort before we do.
    this.ending = { failure: this.context.call.options.signal?.aborted ? undefined : failure };
    this.endWait();
    for (const { follower, scope } of this.all)
      scope.runInAsyncScope(() => this.tellOfEnd(follower));
    this.all = [];
  }

  private tellOfEnd(follower: StreamFollower): void {
    const tell = (): unknown => follower.ended?.(this.ending?.failure);
    void this.context.call.pipeline.host.notify(tell, undefined);
  }

  private readonly fail = (error: unknown): void => {
    if (this.ending) return;
    const { call, parent } = this.context;
    this.end(failure(error));
    this.interrupt(error, () => call.attemptSignals.abortUnder(parent as Context, error));
  };
}
