import type { CallHandler, ExecutionContext, NestInterceptor } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { scopeGrpcCall } from '../propagation/grpc-requests.js';
import type { Requests } from '../propagation/requests.js';
import { mapErrors } from './resilience.interceptor.js';

/** Maps errors, and gives gRPC calls their scopes, as far as one application's options ask for either. */
export class GlobalInterceptor implements NestInterceptor {
  constructor(
    private readonly mapsErrors: boolean,
    private readonly requests: Requests | undefined,
  ) {}

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const handle = (): Observable<unknown> =>
      this.mapsErrors ? mapErrors(context, next) : next.handle();
    return this.requests ? scopeGrpcCall(this.requests, context, handle) : handle();
  }
}
