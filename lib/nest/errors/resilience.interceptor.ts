import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { catchError, type Observable } from 'rxjs';
import { requestsServedBy, scopeGrpcCall } from '../propagation/grpc-requests.js';
import { exceptionFor } from './exception-for.js';
import { mappable } from './mappable.js';

/**
 * Turns our errors into the transport's own exception. Add it where the module's own mapping
 * does not reach: gateways in Nest 10 and 11, and hybrid microservices without `inheritAppConfig`.
 * With `propagation`, it also hands a gRPC call's deadline to its pipelines.
 *
 * @remarks
 * An error that passes both this and the module's interceptor is mapped once. Errors in an unknown
 * kind of execution context pass unchanged. In a gRPC filter, the payload's `code` is the gRPC
 * number, and `cause.code` is our string.
 *
 * No interceptor sees a guard's error. With `inheritAppConfig`, the module maps it, but the mapped
 * exception passes only through filters from `APP_FILTER`. A filter from `@UseFilters` or
 * `useGlobalFilters` that catches everything gets the error unmapped.
 *
 * `@nestjs/microservices`, `@nestjs/websockets` and `graphql` are optional peers, each loaded at its
 * transport's first error. If one does not load, a warning is logged, and the error becomes a plain
 * `Error` with the same `message` and `cause`.
 */
@Injectable()
export class ResilienceInterceptor implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const requests = requestsServedBy(context);
    return requests
      ? scopeGrpcCall(requests, context, () => mapErrors(context, next))
      : mapErrors(context, next);
  }
}

export function mapErrors(context: ExecutionContext, next: CallHandler): Observable<unknown> {
  // Every request comes through here, so nothing is looked at or loaded until one fails.
  return catchError((error: unknown) => fail(error, context))(next.handle());
}

function fail(error: unknown, context: ExecutionContext): Promise<never> {
  if (!mappable(error)) throw error;
  return exceptionFor(error, context).then((exception) => Promise.reject(exception));
}
