/** A value now or later. */
export type Awaitable<T> = T | PromiseLike<T>;

/** A fixed value, or a function that gives one each time it is needed. */
export type ValueOrFunction<T, Args> = T | ((args: Args) => Awaitable<T>);

/**
 * A user's function. Written as a method so that one which expects a particular result type still
 * fits a definition for any result.
 */
export type Callback<Args, Result = unknown> = { call(args: Args): Result }['call'];

export function isObject(value: unknown): value is Record<PropertyKey, unknown> {
  return typeof value === 'object' && value !== null;
}

/** True for an object literal from any realm, so also for one made outside Jest's sandbox. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (!isObject(value)) return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return isObject(value) && typeof value.then === 'function';
}

export function valueOf<T, Args>(source: ValueOrFunction<T, Args>, args: Args): Awaitable<T> {
  return typeof source === 'function' ? (source as (args: Args) => Awaitable<T>)(args) : source;
}

export function ignore(): void {}

export function isAsyncIterable(value: unknown): value is AsyncIterable<unknown> {
  return isObject(value) && typeof value[Symbol.asyncIterator] === 'function';
}

/** Goes on at once unless the value is a promise, so that calls keep their order. */
export function withValue<T>(
  value: Awaitable<T>,
  use: (value: T) => Promise<unknown>,
): Promise<unknown> {
  return isThenable(value) ? Promise.resolve(value).then(use) : use(value);
}
