import { from, isObservable, Observable, type Observer, Subscription } from 'rxjs';
import type { Context } from '../../../core/context.js';
import { statusOfResult } from '../../../core/failure/response.js';
import { type Outcome, promiseOf } from '../../../core/outcome.js';
import { show } from '../../../core/util/show.js';
import { isThenable } from '../../../core/util/values.js';
import { type StreamAttempt, StreamCall } from './stream-call.js';

/** How many values of a synchronous source are held while a strategy may yet reject the first. */
const MOST_HELD = 256;

/**
 * One subscription to the source. Whatever follows its first value is held for the few microtasks
 * that the strategies take to accept that value.
 */
class ObservableAttempt implements StreamAttempt {
  settled = false;
  /** Absent if the strategies were given `undefined` in place of a first value. */
  first: { value: unknown } | undefined = undefined;
  /** Closes when the source ends or is dropped. */
  private readonly subscription = new Subscription();
  private held: ((observer: Observer<unknown>) => void)[] = [];
  private observer: Observer<unknown> | undefined;

  /** @param onHeld Told of the count each time that a value is held. */
  constructor(
    readonly context: Context,
    private readonly onHeld: (count: number) => void,
  ) {}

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

      const settle = (first?: { value: unknown }): void => {
        if (this.settled) return;
        this.settled = true;
        this.first = first;
        resolve(first?.value);
      };
      // The subscriber is taken before the source runs, so that a synchronous one can be stopped.
      new Observable((subscriber) => {
        subscription.add(subscriber);
        return source.subscribe(subscriber);
      }).subscribe({
        next: (value) => {
          // A promise cannot resolve to a promise, so a thenable first value bypasses the strategies.
          if (isThenable(value)) settle();
          if (!this.settled) return settle({ value });
          this.pass((to) => to.next(value));
          if (!this.observer) this.onHeld(this.held.length);
        },
        error: (error: unknown) => {
          this.pass((to) => to.error(error));
          fail(error);
        },
        complete: () => {
          settle();
          this.pass((to) => to.complete());
          subscription.unsubscribe();
        },
      });
    });
  }

  /** Emits `result` in place of the first value, and then all that follows. */
  continueTo(observer: Observer<unknown>, result: unknown): void {
    if (this.first || result !== undefined) observer.next(result);
    for (const notify of this.held) notify(observer);
    this.held = [];
    this.observer = observer;
  }

  close(): void {
    this.subscription.unsubscribe();
  }

  onEnd(callback: () => void): void {
    this.subscription.add(callback);
  }

  private pass(notify: (observer: Observer<unknown>) => void): void {
    if (this.observer) notify(this.observer);
    else this.held.push(notify);
  }
}

/** A call whose work gives an Observable. */
export class ObservableCall extends StreamCall<ObservableAttempt> {
  /** Set before the call starts. */
  subscriber!: Observer<unknown> & Subscription;
  /** The subscriber has begun to get values, so nothing can be tried again or replaced. */
  delivered = false;

  override attempt(context: Context): Promise<unknown> {
    return promiseOf(() => this.open(toObservable(this.work(context)), context), undefined);
  }

  override attemptWith(work: (context: Context) => unknown, context: Context): Promise<unknown> {
    return promiseOf(() => {
      const result = work(context);
      return isObservable(result) ? this.open(result, context) : result;
    }, undefined);
  }

  override mayRepeat(outcome?: Outcome): boolean {
    return !this.delivered && super.mayRepeat(outcome);
  }

  override mayReplace(): boolean {
    return !this.delivered && super.mayReplace();
  }

  /** Emits the pipeline's result, then the rest of the attempt that it came from. */
  deliver(result: unknown, from?: ObservableAttempt): void {
    if (this.delivered) return;
    this.delivered = true;
    const { subscriber } = this;
    const winner = this.takeWinner(from);
    if (winner) return winner.continueTo(subscriber, result);
    // A fallback or chaos supplied the result.
    if (isObservable(result)) return subscriber.add(result.subscribe(subscriber));
    subscriber.next(result);
    subscriber.complete();
  }

  private open(source: Observable<unknown>, context: Context): Promise<unknown> {
    const attempt: ObservableAttempt = new ObservableAttempt(context, (held) => {
      // A synchronous source cannot be paused, and waiting for the strategies would drain it.
      const first = attempt.first?.value;
      const mayBeRejected = this.rules.judgesResults || statusOfResult(first) !== undefined;
      const isAlone = ![...this.attempts].some((other) => other !== attempt && other.settled);
      if (held > MOST_HELD || (!mayBeRejected && isAlone)) this.deliver(first, attempt);
    });
    return this.track(attempt, () => attempt.open(source));
  }
}

function toObservable(value: unknown): Observable<unknown> {
  if (isObservable(value)) return value;
  if (isThenable(value)) return from(value);
  throw new TypeError(`Expected the call to return an Observable, found ${show(value)}`);
}
