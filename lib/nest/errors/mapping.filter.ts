import {
  type ArgumentsHost,
  type CanActivate,
  Catch,
  type ExceptionFilter,
  type Type,
} from '@nestjs/common';
import { type AbstractHttpAdapter, BaseExceptionFilter } from '@nestjs/core';
import { isObservable } from 'rxjs';
import { ResilienceError } from '../../core/errors.js';
import { toHttpException } from './to-http-exception.js';

const pastGuards = new WeakSet<object>();

/** Tells the filter that a request's error is not from a guard, since those are not mapped. */
export const lastGuard: CanActivate = {
  canActivate(context) {
    pastGuards.add(context.getArgByIndex<object>(0));
    return true;
  },
};

/**
 * Maps an HTTP route's error, and hands it on. Nest runs only the first filter that matches, so this
 * one goes on as Nest would have: to the last global filter that matches, or else to the built-in one.
 */
@Catch(ResilienceError)
export class MappingFilter implements ExceptionFilter {
  private readonly builtIn: BaseExceptionFilter;

  /** @param isGuarded Whether its routes have guards, which then end with `lastGuard`. */
  constructor(
    private readonly globalFilters: readonly ExceptionFilter[],
    private readonly adapter: AbstractHttpAdapter,
    private readonly isGuarded: boolean,
  ) {
    this.builtIn = new BaseExceptionFilter(adapter);
  }

  catch(error: ResilienceError, host: ArgumentsHost): void {
    const [request, response] = host.getArgs<[object, object]>();
    const isFromGuard = this.isGuarded && !pastGuards.has(request);
    const exception = isFromGuard ? error : toHttpException(error, response);
    const filter = this.globalFilters.findLast((it) => catches(it, exception));
    if (!filter) return this.builtIn.catch(exception, host);

    // A filter for GraphQL or RPC returns its answer, which HTTP never sends. Nest 12 then falls back
    // on the built-in filter, but would give it the error as it was before mapping.
    void Promise.resolve<unknown>(filter.catch(exception, host)).then((result) => {
      if (!isObservable(result) && !(result instanceof Error)) return;
      setImmediate(() => {
        if (!this.adapter.isHeadersSent(response)) this.builtIn.catch(exception, host);
      });
    });
  }
}

function catches(filter: ExceptionFilter, exception: unknown): boolean {
  const types = Reflect.getMetadata('__filterCatchExceptions__', filter.constructor) as
    Type[] | undefined;
  return !types?.length || types.some((type) => exception instanceof type);
}
