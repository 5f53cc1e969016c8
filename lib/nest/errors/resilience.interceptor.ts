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
