import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { catchError, type Observable } from 'rxjs';
import { settleMapped } from '../handlers/find-exchange.js';
import { requestsServedBy, scopeGrpcCall } from '../propagation/grpc-requests.js';
import { grpcStatusFor } from './grpc-status.js';
import { mappable } from './mappable.js';
import { toHttpException } from './to-http-exception.js';
import { isTransport, rejectAs } from './transport-exceptions.js';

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
  const ours = mappable(error);
  if (!ours) throw error;
  const type = context.getType<string>();
  if (type === 'http') throw toHttpException(error, context.switchToHttp().getResponse<object>());
  if (type === 'rpc') {
    settleMapped(context, error);
    return rejectAs(type, ours, grpcStatusFor(ours, context));
  }
  if (isTransport(type)) return rejectAs(type, ours);
  throw error;
}
