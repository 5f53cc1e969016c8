import {
  type CallHandler,
  type ExecutionContext,
  Injectable,
  type NestInterceptor,
} from '@nestjs/common';
import { catchError, type Observable } from 'rxjs';
import { toHttpException } from './to-http-exception.js';

/**
 * Turns our errors into the transport's own exception. The module installs it globally; add it by
 * hand to gateways and hybrid microservices, which global interceptors miss.
 */
@Injectable()
export class ResilienceInterceptor implements NestInterceptor {
  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    return next.handle().pipe(
      catchError((error: unknown) => {
        if (context.getType() !== 'http') throw error;
        throw toHttpException(error, context.switchToHttp().getResponse<object>());
      }),
    );
  }
}
