import type { Observable } from 'rxjs';

type Returning<Result> = (...args: never[]) => Result;

/** Refuses `Promise<Observable>`, whose stream would run outside the pipeline. */
type NoStreamInside<Method extends Returning<Promise<unknown>>> = 0 extends 1 &
  Awaited<ReturnType<Method>>
  ? unknown
  : [Extract<Awaited<ReturnType<Method>>, Observable<unknown>>] extends [never]
    ? unknown
    : { error: 'Return the Observable itself, not a Promise of it' };

/** A decorator for a method that returns a Promise or an Observable. */
export interface ResilienceDecorator {
  <Method extends Returning<Promise<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & NoStreamInside<Method>,
  ): void;
  <Method extends Returning<Observable<unknown>>>(
    target: object,
    key: string | symbol,
    descriptor: TypedPropertyDescriptor<Method>,
  ): void;
}
