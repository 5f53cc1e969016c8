import { Call } from '../../../core/call.js';
import type { Context } from '../../../core/context.js';
import type { StreamFollower } from '../../../core/strategy-context.js';
import type { Followers } from './followers.js';

/** One run of a source, which goes on after the strategies have seen its first item. */
export interface StreamAttempt {
  readonly context: Context;
  /** The strategies have been given its first item, or told that it has none. */
  readonly settled: boolean;
  readonly followers: Followers;
  close(): void;
  /** Runs `callback` when the source has ended, or at once if it has. */
  onEnd(callback: () => void): void;
}

/** A call whose work gives a stream. Strategies see each attempt as a promise of its first item. */
export abstract class StreamCall<Attempt extends StreamAttempt> extends Call {
  protected readonly attempts = new Set<Attempt>();

  override get streams(): boolean {
    return true;
  }

  override closeStreams(context?: Context): void {
    for (const attempt of this.attempts) {
      if (!context || attempt.context.isUnder(context)) this.drop(attempt);
    }
  }

  /** Aborts the signals of the attempts that are still open, and the calls inside them. */
  abortAttempts(): void {
    for (const { context } of this.attempts)
      this.attemptSignals.abortUnder(context.parent as Context);
  }

  override afterStream(context: Context, callback: () => void): void {
    const attempt = this.latest((it) => it.context.isUnder(context));
    if (attempt) attempt.onEnd(callback);
    else callback();
  }

  override followStream(context: Context, follower: StreamFollower): boolean {
    const attempt = this.latest((it) => it.context.isUnder(context));
    attempt?.followers.add(follower);
    return attempt !== undefined;
  }

  /** Keeps the attempt until it fails, is dropped, or is chosen by `takeWinner`. */
  protected async track(attempt: Attempt, open: () => Promise<unknown>): Promise<unknown> {
    this.attempts.add(attempt);
    try {
      return await open();
    } catch (error) {
      this.attempts.delete(attempt);
      throw error;
    }
  }

  /** Closes all attempts but the one that the result came from. A fallback's comes from none. */
  protected takeWinner(winner = this.latest(() => true)): Attempt | undefined {
    for (const attempt of this.attempts) if (attempt !== winner) this.drop(attempt);
    return winner;
  }

  private latest(test: (attempt: Attempt) => boolean): Attempt | undefined {
    return [...this.attempts].findLast((it) => it.settled && !it.context.aborted && test(it));
  }

  private drop(attempt: Attempt): void {
    this.attempts.delete(attempt);
    attempt.close();
  }
}
