import { from, isObservable, Observable, type Observer, Subscription } from 'rxjs';
import type { Work } from '../../../core/call.js';
import type { Context } from '../../../core/context.js';
import { failure, promiseOf } from '../../../core/outcome.js';
import { show } from '../../../core/util/show.js';
import { isThenable } from '../../../core/util/values.js';
import { Followers } from './followers.js';
import { type StreamAttempt, StreamCall } from './stream-call.js';

/**
 * How far a synchronous source may get ahead of its subscriber. It cannot be paused, so past this its
 * values are sent on before the strategies have judged the first.
 */
const MOST_HELD = 256;

/**
 * One subscription to the source. Whatever follows its first value is held for the few microtasks
 * that the strategies take to accept that value.
 */
class ObservableAttempt implements StreamAttempt {
  settled = false;
  /** Absent if the strategies were given `undefined` in place of a first value. */
  first: { value: unknown } | undefined = undefined;
  readonly followers: Followers;
  /** Closes when the source ends or is dropped. */
  private readonly subscription = new Subscription();
  private held: ((observer: Observer<unknown>) => void)[] = [];
  private observer: Observer<unknown> | undefined;
  /** Gets the values of a source that is too far ahead. Its end still waits for the strategies. */
  private earlyObserver: Observer<unknown> | undefined;

  constructor(
    readonly context: Context,
    private readonly onTooFarAhead: () => void,
  ) {
    this.followers = new Followers(context, (error, abortWork) => {
      // Before the source is told, since it may answer an abort by completing.
      const { observer } = this;
      this.observer = undefined;
      abortWork();
      this.close();
      observer?.error(error);
    });
    this.subscription.add(() => this.followers.end());
  }

  open(source: Observable<unknown>): Promise<unknown> {
    const { subscription, followers } = this;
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
          if (this.earlyObserver) return this.earlyObserver.next(value);
          followers.endWait();
          this.pass((to) => to.next(value));
          if (this.observer) followers.beginWait();
          if (this.held.length === MOST_HELD) this.onTooFarAhead();
        },
        error: (error: unknown) => {
          followers.end(failure(error));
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
    this.catchUp(observer, result);
    this.observer = observer;
    this.followers.beginWait();
  }

  beginEarly(observer: Observer<unknown>): void {
    this.catchUp(observer, this.first?.value);
    this.earlyObserver = observer;
  }

  close(): void {
    this.subscription.unsubscribe();
  }

  onEnd(callback: () => void): void {
    this.subscription.add(callback);
  }

  private catchUp(observer: Observer<unknown>, first: unknown): void {
    if (!this.earlyObserver && (this.first || first !== undefined)) observer.next(first);
    for (const notify of this.held) notify(observer);
    this.held = [];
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
  /** The attempt that the subscriber already gets values from. */
  private early: ObservableAttempt | undefined = undefined;

  override get isCommitted(): boolean {
    return this.early !== undefined;
  }

  protected override run(work: Work, context: Context): Promise<unknown> {
    return promiseOf(() => {
      const result = work === this.work ? toObservable(work(context)) : work(context);
      return isObservable(result) ? this.open(result, context) : result;
    }, undefined);
  }

  /** Emits the pipeline's result, then the rest of the attempt that it came from. */
  deliver(result: unknown): void {
    const { subscriber } = this;
    const winner = this.takeWinner(this.early);
    if (winner) return winner.continueTo(subscriber, result);
    // A fallback or chaos supplied the result.
    if (isObservable(result)) return subscriber.add(result.subscribe(subscriber));
    subscriber.next(result);
    subscriber.complete();
  }

  private open(source: Observable<unknown>, context: Context): Promise<unknown> {
    const attempt: ObservableAttempt = new ObservableAttempt(context, () => {
      this.early = this.takeWinner(attempt);
      attempt.beginEarly(this.subscriber);
    });
    return this.track(attempt, () => attempt.open(source));
  }
}

function toObservable(value: unknown): Observable<unknown> {
  if (isObservable(value)) return value;
  if (isThenable(value)) return from(value);
  throw new TypeError(`Expected the call to return an Observable, found ${show(value)}`);
}
