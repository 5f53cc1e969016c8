import { from, isObservable, type Observable, type Observer, Subscription } from 'rxjs';
import { Call } from '../../core/call.js';
import type { Context } from '../../core/context.js';
import { promiseOf } from '../../core/outcome.js';
import { show } from '../../core/util/show.js';
import { isThenable } from '../../core/util/values.js';

/**
 * One subscription to the source. Strategies see it as a promise of the first value. Whatever
 * follows is held for the few microtasks that they take to accept that value.
 */
class StreamAttempt {
  /** Closes when the source ends or is dropped. */
  readonly subscription = new Subscription();
  settled = false;
  /** The strategies were given `undefined` in place of a first value. */
  empty = false;
  private held: ((observer: Observer<unknown>) => void)[] = [];
  private observer: Observer<unknown> | undefined;

  constructor(readonly context: Context) {}

  open(source: Observable<unknown>): Promise<unknown> {
    const { subscription } = this;
    const { cancellation } = this.context;
    return new Promise((resolve, reject) => {
      const fail = (error: unknown): void => {
        subscription.unsubscribe();
        reject(error);
      };
      const onAbort = { abort: fail };
      subscription.add(() => cancellation?.unsubscribe(onAbort));
      cancellation?.subscribe(onAbort);
      if (subscription.closed) return;

      const settle = (value: unknown): void => {
        this.settled = true;
        resolve(value);
      };
      const settleEmpty = (): void => {
        if (this.settled) return;
        this.empty = true;
        settle(undefined);
      };
      subscription.add(
        source.subscribe({
          next: (value) => {
            // A promise cannot resolve to a promise, so a thenable first value bypasses the
            // strategies.
            if (isThenable(value)) settleEmpty();
            if (this.settled) this.pass((to) => to.next(value));
            else settle(value);
          },
          error: (error: unknown) => {
            this.pass((to) => to.error(error));
            fail(error);
          },
          complete: () => {
            settleEmpty();
            this.pass((to) => to.complete());
            subscription.unsubscribe();
          },
        }),
      );
    });
  }

  continueTo(observer: Observer<unknown>): void {
    for (const notify of this.held) notify(observer);
    this.held = [];
    this.observer = observer;
  }

  isUnder(ancestor: Context): boolean {
    let context: Context | undefined = this.context;
    while (context && context !== ancestor) context = context.parent;
    return context !== undefined;
  }

  private pass(notify: (observer: Observer<unknown>) => void): void {
    if (this.observer) notify(this.observer);
    else this.held.push(notify);
  }
}

/** A call whose work gives an Observable. */
export class StreamCall extends Call {
  private readonly attempts = new Set<StreamAttempt>();

  override get streams(): boolean {
    return true;
  }

  override attempt(context: Context): Promise<unknown> {
    return promiseOf(() => this.open(toObservable(this.work(context)), context), undefined);
  }

  override attemptWith(work: (context: Context) => unknown, context: Context): Promise<unknown> {
    return promiseOf(() => {
      const result = work(context);
      return isObservable(result) ? this.open(result, context) : result;
    }, undefined);
  }

  private async open(source: Observable<unknown>, context: Context): Promise<unknown> {
    const attempt = new StreamAttempt(context);
    this.attempts.add(attempt);
    try {
      return await attempt.open(source);
    } catch (error) {
      this.attempts.delete(attempt);
      throw error;
    }
  }

  override stop(context?: Context): void {
    for (const attempt of this.attempts) {
      if (!context || attempt.isUnder(context)) this.drop(attempt);
    }
  }

  override afterWork(context: Context, callback: () => void): void {
    const attempt = this.latest((it) => it.isUnder(context));
    if (attempt) attempt.subscription.add(callback);
    else callback();
  }

  /** Emits the pipeline's result, then the rest of the attempt that it came from. */
  deliver(result: unknown, observer: Observer<unknown> & Subscription): void {
    const winner = this.latest(() => true);
    for (const attempt of this.attempts) if (attempt !== winner) this.drop(attempt);
    if (!winner) {
      // A fallback or chaos supplied the result.
      if (isObservable(result)) return observer.add(result.subscribe(observer));
      observer.next(result);
      return observer.complete();
    }
    if (!winner.empty || result !== undefined) observer.next(result);
    winner.continueTo(observer);
  }

  private latest(test: (attempt: StreamAttempt) => boolean): StreamAttempt | undefined {
    return [...this.attempts].findLast((it) => it.settled && !it.context.aborted && test(it));
  }

  private drop(attempt: StreamAttempt): void {
    this.attempts.delete(attempt);
    attempt.subscription.unsubscribe();
  }
}

function toObservable(value: unknown): Observable<unknown> {
  if (isObservable(value)) return value;
  if (isThenable(value)) return from(value);
  throw new TypeError(`Expected the call to return an Observable, found ${show(value)}`);
}
