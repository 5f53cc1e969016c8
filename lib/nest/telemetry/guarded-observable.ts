import { Observable, type Observer, type Operator, Subscriber, type Subscription } from 'rxjs';
import { isThenable } from '../../core/util/values.js';

/**
 * An Observable whose subscribers cannot end the process, also behind `pipe`. RxJS rethrows a
 * subscriber's error from a timer, where nothing can catch it.
 */
export class GuardedObservable<T> extends Observable<T> {
  constructor(
    private readonly report: (error: unknown) => void,
    subscribe?: (subscriber: Subscriber<T>) => () => void,
  ) {
    super(subscribe);
  }

  override lift<R>(operator?: Operator<T, R>): Observable<R> {
    return Object.assign(new GuardedObservable<R>(this.report), { source: this, operator });
  }

  override subscribe(
    first?: Partial<Observer<T>> | ((value: T) => void) | null,
    error?: ((error: unknown) => void) | null,
    complete?: (() => void) | null,
  ): Subscription {
    // A `Subscriber` comes from an operator, which already passes errors down the chain.
    if (first instanceof Subscriber) return super.subscribe(first);
    const observer: Partial<Observer<T>> =
      first && typeof first === 'object'
        ? first
        : { next: first ?? undefined, error: error ?? undefined, complete: complete ?? undefined };
    return super.subscribe({
      next: (value) => this.guard(() => observer.next?.(value)),
      error: (error: unknown) =>
        this.guard(() => (observer.error ? observer.error(error) : this.report(error))),
      complete: () => this.guard(() => observer.complete?.()),
    });
  }

  private guard(notify: () => unknown): void {
    try {
      const result = notify();
      if (isThenable(result)) result.then(undefined, this.report);
    } catch (error) {
      this.report(error);
    }
  }
}
