import type { ArgumentsHost } from '@nestjs/common';
import type { ResilienceError, ResilienceErrorCode } from '../../core/errors.js';
import { read, safely } from '../../core/failure/read.js';
import { handlerOf, TRANSPORT, transportOf } from '../handlers/transport.js';

/** What we use of grpc-js's `Metadata`. */
interface Metadata {
  set(key: string, value: string): void;
}

/** The fields of an error from which grpc-js makes the call's status. */
export interface GrpcStatus {
  readonly code: number;
  readonly metadata?: Metadata;
}

const DEADLINE_EXCEEDED = 4;
const RESOURCE_EXHAUSTED = 8;
const UNAVAILABLE = 14;

const CODES: Record<ResilienceErrorCode, number> = {
  TIMEOUT: DEADLINE_EXCEEDED,
  CIRCUIT_OPEN: UNAVAILABLE,
  CIRCUIT_ISOLATED: UNAVAILABLE,
  RATE_LIMITED: RESOURCE_EXHAUSTED,
  BULKHEAD_FULL: RESOURCE_EXHAUSTED,
};

/** `undefined` unless the handler is a gRPC method. */
export function grpcStatusFor(error: ResilienceError, host: ArgumentsHost): GrpcStatus | undefined {
  const handler = handlerOf(host);
  const metadata = safely(() => newMetadata(host));
  if (handler ? transportOf(handler) !== TRANSPORT.grpc : !metadata) return undefined;
  const code = CODES[error.code] ?? UNAVAILABLE;
  const wait = read(error, 'retryAfter');
  if (!metadata || typeof wait !== 'number' || !Number.isFinite(wait)) return { code };
  metadata.set('grpc-retry-pushback-ms', String(Math.ceil(wait)));
  return { code, metadata };
}

/** Takes the class from the request's own metadata, since grpc-js is not a dependency. */
function newMetadata(host: ArgumentsHost): Metadata | undefined {
  const [first, second] = host.getArgs<unknown[]>();
  // A `@GrpcStreamCall` handler gets the call first; the others get the metadata second.
  const received = [second, read(first, 'metadata')].find(
    (it) => typeof read(it, 'getMap') === 'function',
  );
  return received ? new (received.constructor as new () => Metadata)() : undefined;
}
