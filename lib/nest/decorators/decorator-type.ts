import type { Observable } from 'rxjs';

type Returning<Result> = (...args: never[]) => Result;

/** Refuses `Promise<Observable>`, whose stream would run outside the pipeline. */
type NoStreamInside<Method extends Returning<Promise<unknown>>> = 0 extends 1 &
  Awaited<ReturnType<Method>>
  ? unknown
  : [Extract<Awaited<ReturnType<Method>>, Observable<unknown>>] extends [never]
    ? unknown
    : { error: 'Return the Observable itself, not a Promise of it' };

/**
 * A decorator for a method that returns a Promise, an Observable or an async iterable, or for a
 * controller, resolver or gateway, whose handlers it covers.
 */
export interface ResilienceDecorator {
  <Method extends Returning<Promise<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & NoStreamInside<Method>,
  ): void;
  // The check above cannot be decided for a class's own type parameter, as in `Promise<T>`. So what it
  // turned down is refused here, by a return type that no decorator may have, and the rest is taken.
  <Method extends Returning<Promise<Observable<unknown> | null | undefined>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): 'Return the Observable itself, not a Promise of it';
  <Method extends Returning<Promise<unknown> | AsyncIterable<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
  (target: abstract new (...args: never[]) => unknown): void;
  <Method extends Returning<Observable<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
}

type Taking<Method extends Returning<unknown>, Args extends readonly unknown[]> =
  Parameters<Method> extends readonly [...Args, ...unknown[]]
    ? unknown
    : { error: 'key or partitionBy expects other arguments than this method takes' };

/** A decorator for a method whose first parameters are `Args`. */
export interface TypedResilienceDecorator<Args extends readonly unknown[]> {
  <Method extends Returning<Promise<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & Taking<Method, Args> & NoStreamInside<Method>,
  ): void;
  // As in `ResilienceDecorator`.
  <Method extends Returning<Promise<Observable<unknown> | null | undefined>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): 'Return the Observable itself, not a Promise of it';
  <Method extends Returning<Promise<unknown> | Observable<unknown> | AsyncIterable<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & Taking<Method, Args>,
  ): void;
}

/** Checks the method's parameters only if the options have said what they expect of them. */
export type DecoratorFor<Args extends readonly unknown[]> = Args extends unknown
  ? readonly unknown[] extends Readonly<Args>
    ? ResilienceDecorator
    : TypedResilienceDecorator<Args>
  : never;
