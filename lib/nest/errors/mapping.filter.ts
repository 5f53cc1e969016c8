import { type ArgumentsHost, Catch, type ExceptionFilter, Logger } from '@nestjs/common';
import { BaseExceptionFilter, type HttpAdapterHost } from '@nestjs/core';
import { from, isObservable, mergeMap, of } from 'rxjs';
import type { ResilienceError } from '../../core/errors.js';
import { setImmediate } from '../../core/time/real-timers.js';
import { typesCaughtBy } from '../metadata.js';
import { exceptionFor, isHttp } from './exception-for.js';
import { Mappable } from './mappable.js';
import { toHttpException } from './to-http-exception.js';
import { answerByDefault } from './transport-exceptions.js';

/** The application's filters that Nest would ask after ours, in that order. */
export type LaterFilters = (host: ArgumentsHost) => Promise<ExceptionFilter[]>;

/**
 * Maps an error that no interceptor has seen, such as a guard's. Nest runs only the first filter that
 * matches, so this one hands the exception on as Nest would have.
 */
@Catch(Mappable)
export class MappingFilter implements ExceptionFilter {
  constructor(
    private readonly laterFilters: LaterFilters,
    private readonly adapterHost: HttpAdapterHost,
  ) {}

  catch(error: ResilienceError, host: ArgumentsHost): unknown {
    const answer = this.answer(error, host);
    if (host.getType() !== 'rpc') return answer;
    // Before Nest 12, a filter of a failed stream may not return a promise of an Observable.
    const result = answer.catch((thrown: unknown) => answerByDefault('rpc', thrown, host));
    return from(result).pipe(mergeMap((it) => (isObservable(it) ? it : of(it))));
  }

  private async answer(error: ResilienceError, host: ArgumentsHost): Promise<unknown> {
    const filters = await this.laterFilters(host);
    const filterFor = (exception: unknown): ExceptionFilter | undefined =>
      filters.find((it) => catches(it, exception));
    const exception = isNamedBy(filterFor(error), error) ? error : await exceptionFor(error, host);
    const filter = filterFor(exception);
    const result: unknown = filter?.catch(exception, host);

    const type = host.getType<string>();
    if (isHttp(host)) return this.answerHttp(exception, host, filter && { result });
    if (type === 'ws') return filter ? result : answerByDefault(type, exception, host);
    // In the other contexts a filter returns its answer.
    const answer = await result;
    if (type === 'rpc' ? answer !== undefined && !(answer instanceof Error) : result !== undefined)
      return answer;
    // Nest logs what no filter has answered. For an event, that is the only trace of it.
    new Logger('ExceptionsHandler').error(error);
    if (type === 'rpc') return answerByDefault(type, exception, host);
    throw exception;
  }

  private async answerHttp(
    exception: unknown,
    host: ArgumentsHost,
    filtered: { result: unknown } | undefined,
  ): Promise<void> {
    const { httpAdapter } = this.adapterHost;
    if (filtered) {
      // A global filter that was written for GraphQL or for messages returns its answer, and sends none.
      const answer = await filtered.result;
      if (!isObservable(answer) && !(answer instanceof Error)) return;
      await new Promise((resolve) => setImmediate(() => resolve(undefined)));
      if (httpAdapter.isHeadersSent(host.getArgByIndex(1))) return;
    }
    const response = host.getArgByIndex<object>(1);
    new BaseExceptionFilter(httpAdapter).catch(toHttpException(exception, response), host);
  }
}

function catches(filter: ExceptionFilter, exception: unknown): boolean {
  const types = typesCaughtBy(filter);
  return types.length === 0 || types.some((type) => exception instanceof type);
}

/** Whether the filter asks for this kind of error, and not just for anything that is thrown. */
function isNamedBy(filter: ExceptionFilter | undefined, error: unknown): boolean {
  const types = filter ? typesCaughtBy(filter) : [];
  return types.some((type) => error instanceof type && !(new Error() instanceof type));
}
