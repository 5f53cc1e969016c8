import type { ArgumentsHost } from '@nestjs/common';
import { read } from '../../core/failure/read.js';
import { settleMapped } from '../handlers/find-exchange.js';
import { grpcStatusFor } from './grpc-status.js';
import { mappable } from './mappable.js';
import { toHttpException } from './to-http-exception.js';
import { isTransport, toTransportException } from './transport-exceptions.js';

/** The transport's own exception for one of our errors. Any other error is given back as it is. */
export async function exceptionFor(error: unknown, host: ArgumentsHost): Promise<unknown> {
  const ours = mappable(error);
  const type = host.getType<string>();
  if (type === 'http') return toHttpException(error, host.switchToHttp().getResponse<object>());
  if (!ours || !isTransport(type)) return error;
  if (type !== 'rpc') return toTransportException(type, ours);
  settleMapped(host, error);
  return toTransportException(type, ours, grpcStatusFor(ours, host));
}

/** `'http'` is also the type that Nest gives to the handlers of a library that names none. */
export function isHttp(host: ArgumentsHost): boolean {
  const response: unknown = host.getArgByIndex(1);
  const headersSent = read(read(response, 'raw') ?? response, 'headersSent');
  return host.getType() === 'http' && headersSent !== undefined;
}
