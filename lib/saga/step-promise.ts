import { ignore } from '../core/util/values.js';

/**
 * Knows whether anybody has asked for its outcome, which tells a failure that the saga's function
 * caught from one that it never awaited. `await` calls `then` on a subclass of Promise.
 */
export class StepPromise<T> extends Promise<T> {
  awaited = false;

  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  static following<T>(source: Promise<T>): StepPromise<T> {
    const promise = new StepPromise<T>((resolve, reject) => void source.then(resolve, reject));
    // The saga reports a failure that nobody awaits; Node would end the process before any undo.
    void Promise.prototype.then.call(promise, undefined, ignore);
    return promise;
  }

  override then<A = T, B = never>(
    onResult?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((reason: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    this.awaited = true;
    return super.then(onResult, onError);
  }
}
