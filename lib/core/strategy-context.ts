import type { ResilienceContext } from './context.js';
import type { Outcome } from './outcome.js';

/** What a strategy does with a failure. Each use has its own default, such as not to retry a refusal. */
export type FailureUse = 'retry' | 'count' | 'replace' | 'serve-stale';

/** How a strategy means to try again. */
export interface RepeatOptions {
  /**
   * When the attempt would start: `'now'`; `'later'`, after a wait, when you ask again; or as a
   * `'hedge'`, which takes an endpoint that no other attempt has had.
   *
   * @default 'now'
   */
  start?: 'now' | 'later' | 'hedge';
  /**
   * Obeys a server that says not to try again, as with `x-should-retry: false`.
   *
   * @default true, and for a hedge only with `propagation`
   */
  respectRetryAfter?: boolean;
}

/** Hears what a stream does after its first item, in the async context of the call. */
export interface StreamFollower {
  /**
   * Called each time that the next item is awaited from the source, and not while the reader is busy.
   * @param fail Ends the stream with this error, and aborts its work.
   * @returns What to call when that wait is over.
   */
  waiting?(fail: (error: unknown) => void): () => void;
  /**
   * Called once, when the stream is over, or at once if it is.
   * @param failure Absent if the source completed, or its reader left.
   */
  ended?(failure: Outcome<never> | undefined): unknown;
}

/**
 * The context as a strategy sees it. Pass it, or one made by `forAttempt`, to `next`; a copy will not do. The attempts
 * _under_ a context are those that were started with it, or with one that was made from it.
 */
export interface StrategyContext extends ResilienceContext {
  /** `signal.aborted`, without the cost of making a signal. */
  readonly aborted: boolean;
  /** `signal.throwIfAborted()`, without that cost. */
  throwIfAborted(): void;
  /** Settles as `work` does, or rejects as soon as the call is aborted. */
  untilAborted<T>(work: () => Promise<T>): Promise<T>;
  /** Milliseconds until the nearest timeout or deadline around the strategy, or `Infinity`. */
  timeLeft(): number;

  /**
   * Whether a built-in strategy would by default retry this outcome, count it against the dependency,
   * replace it, or serve a stale result for it. It follows an HTTP client's rules too.
   */
  isFailure(outcome: Outcome, use: FailureUse): boolean;
  /**
   * Whether the call may be tried again after this outcome or, without one, however its attempts end.
   * It may not if it was aborted, if a request is unsafe to send twice, if a handler has begun its
   * response, if a pipeline further in has spent its retries, or if the server says not to.
   */
  mayRepeat(outcome?: Outcome, options?: RepeatOptions): boolean;
  /**
   * Milliseconds that the other side has asked us to wait, as with `Retry-After`, if it has.
   * @param longest The most that you would wait. An HTTP client then prefers another endpoint.
   */
  requestedWait(outcome: Outcome, longest?: number): number | undefined;
  /**
   * Whether a result of the strategy's own would still reach the caller in place of this outcome.
   * @param method The method that `callMethod` would get that result from.
   */
  mayReplace(outcome: Outcome, method?: string): boolean;
  /**
   * Whether the outcome says nothing about the dependency, since our own side may have caused it: a
   * deadline that came with the request, a failed token refresh, or the 404 of a repeated DELETE.
   * The 503 of a server that sheds load counts too, since that server is serving other requests.
   */
  isInconclusive(outcome: Outcome): boolean;

  /** The same context with another `attemptNumber`. */
  forAttempt(attemptNumber: number): StrategyContext;
  /** The same context, whose attempts tell `listener` each cost that they report. */
  hearingCosts(listener: (cost: number) => void): StrategyContext;
  /** Makes an attempt with other work, in place of `next`. The work gets a signal of its own. */
  attemptWith(work: (context: ResilienceContext) => unknown): Promise<unknown>;
  /**
   * Settles with a made-up outcome, in place of `next`. Under an HTTP client, a `ChaosError` with a
   * status becomes a response.
   */
  inject(outcome: Outcome): Promise<unknown>;
  /**
   * Calls another method of the decorated instance with the call's arguments, as a fallback. Gives
   * nothing if there is no such method.
   */
  callMethod(method: string): Promise<unknown> | undefined;

  /**
   * Ends what the attempts under this context have left running: their streams and, after an error,
   * their signals. The outcome stays whole, so the strategy may still return it.
   */
  stop(outcome: Outcome): void;
  /** Frees an outcome of `next` that the strategy will not return, and aborts its attempt's signal. */
  discard(outcome: Outcome): void;
  /**
   * Runs `callback` when the attempts under this context have really ended. Call it once `next` has
   * settled: by then a stream has only given its first item, and work that timed out may still run.
   *
   * @param options `abandoned: false` does not wait for aborted work, which may never end.
   */
  afterWork(callback: () => unknown, options?: { abandoned?: boolean }): void;
  /**
   * Follows the stream whose first item `next` has just given. Gives false, and does nothing, if the
   * result came from no stream.
   */
  followStream(follower: StreamFollower): boolean;
}
