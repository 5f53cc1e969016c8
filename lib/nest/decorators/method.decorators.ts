import type { Observable } from 'rxjs';
import { specOf } from '../methods/method-spec.js';

/**
 * Says what the method returns, where neither `async` nor its declared type does.
 * `Symbol.asyncIterator` stands for an async iterable.
 *
 * @remarks
 * The declared type says nothing if it is missing, is an alias or comes from `import type`. A
 * method that gives an async iterable needs this decorator unless it is `async *` and has no other
 * library's wrapper below our decorators.
 *
 * A stream is protected up to its first item, and a later error reaches the reader as it is. When
 * the reader leaves, the source is closed, by `throw()` as by `return()`. A generator cannot be
 * closed while it waits for an item, so its signal is aborted if the reader leaves then.
 *
 * A synchronous Observable cannot be paused while the strategies judge its first value, so it may
 * get up to 256 values ahead of its subscriber. From there on, values are sent as they come, and
 * the first can no longer be retried or replaced.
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
 * Declares that running this route or mutation twice is safe, which allows retries and hedges on it.
 * It does not make it so: no duplicate is removed.
 *
 * @example
 * `@Put() @SafeToRepeat() @Retry() async save() {}`
 */
export function SafeToRepeat(): MethodDecorator {
  return (prototype, key) => {
    specOf(prototype, key).safeToRepeat = true;
  };
}

/**
 * The earlier name of `@SafeToRepeat()`.
 *
 * @deprecated Use `@SafeToRepeat()`. `@nestjs/idempotency` has an `@Idempotent()` that removes duplicate
 * requests, and this one removes none.
 *
 * @example
 * `@Put() @SafeToRepeat() @Retry() async save() {}`
 */
export function Idempotent(): MethodDecorator {
  return SafeToRepeat();
}
