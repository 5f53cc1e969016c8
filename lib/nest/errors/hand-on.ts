import type { ArgumentsHost, ExceptionFilter, Type } from '@nestjs/common';
import type { AbstractHttpAdapter } from '@nestjs/core';

/** Answers an exception as Nest would on a route that has only the global filters. */
export type HandOn = (exception: Error, host: ArgumentsHost) => void;

export type MakeHandOn = (globalFilters: readonly ExceptionFilter[]) => HandOn;

/**
 * Uses Nest's own handler, since its versions treat a filter's result differently. That is not in
 * Nest's index, so this gives `undefined` if it should ever move.
 */
export async function loadHandOn(adapter: AbstractHttpAdapter): Promise<MakeHandOn | undefined> {
  try {
    const { ExceptionsHandler } = await import('@nestjs/core/exceptions/exceptions-handler.js');
    return (globalFilters) => {
      const handler = new ExceptionsHandler(adapter);
      const filters = globalFilters.map((filter) => ({
        func: filter.catch.bind(filter),
        exceptionMetatypes: typesCaughtBy(filter),
      }));
      // The one that was registered last is asked first.
      handler.setCustomFilters(filters.reverse());
      return (exception, host) => handler.next(exception, host);
    };
  } catch {
    return undefined;
  }
}

function typesCaughtBy({ constructor }: object): Type[] {
  return (
    (Reflect.getMetadata('__filterCatchExceptions__', constructor) as Type[] | undefined) ?? []
  );
}
