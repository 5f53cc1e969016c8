import type { Observable } from 'rxjs';
import { specOf } from '../methods/method-spec.js';

/**
 * Says what the method returns, where neither `async` nor its declared type does.
 * `Symbol.asyncIterator` stands for an async iterable.
 *
 * @example
 * `@Retry() @Returns(Observable) prices() { return of(42); }`
 */
export function Returns(
  type: PromiseConstructor | typeof Observable | typeof Symbol.asyncIterator,
): MethodDecorator {
  return (prototype, key) => {
    specOf(prototype, key).returns = type;
  };
}

/**
 * Declares that running this route's handler twice is safe, which allows retries and hedges on it.
 *
 * @example
 * `@Put() @Idempotent() @Retry() async save() {}`
 */
export function Idempotent(): MethodDecorator {
  return (prototype, key) => {
    specOf(prototype, key).idempotent = true;
  };
}
