import { type ArgumentsHost, Logger } from '@nestjs/common';
import type { ResilienceError } from '../../core/errors.js';
import type { GrpcStatus } from './grpc-status.js';
import { originalOf } from './mappable.js';
import { type PublicErrorWithWait, publicErrorWithWaitOf } from './public-error.js';

type Create = (body: Omit<PublicErrorWithWait, 'code'> & { code: string | number }) => Error;

/**
 * Loads the exception class of a transport from its optional peer.
 *
 * Nest's filters use `instanceof`, so it must be the very class that the application loaded.
 * `import()` compiles to `require` in the CommonJS build, so each build finds it the way that it
 * found `@nestjs/common`. `createRequire` would not do: under Jest it cannot load an ES module,
 * and a dual package may give it a second copy. Literal names in a `try` let a bundler include
 * the packages that are installed and pass over the rest.
 */
async function load(transport: Transport): Promise<Create> {
  try {
    switch (transport) {
      // Nest sends an object payload unchanged, and clients recognise Nest's errors by `status`.
      case 'rpc': {
        const { RpcException } = await import('@nestjs/microservices');
        return (body) => new RpcException({ status: 'error', ...body });
      }
      case 'ws': {
        const { WsException } = await import('@nestjs/websockets');
        return (body) => new WsException({ status: 'error', ...body });
      }
      // No `originalError`: graphql would copy its stack, which names the pipeline, and Apollo
      // sends stacks outside production.
      case 'graphql': {
        const { GraphQLError } = await import('graphql');
        return ({ message, ...extensions }) => new GraphQLError(message, { extensions });
      }
    }
  } catch (error) {
    new Logger('Resilience').warn(
      `Errors from ${transport} handlers become plain errors, because the transport's package did not load: ${String(error)}`,
    );
    return ({ message, ...extensions }) => Object.assign(new Error(message), { extensions });
  }
}

type Transport = 'rpc' | 'ws' | 'graphql';

const creators: Partial<Record<Transport, Promise<Create>>> = {};

export function isTransport(type: string): type is Transport {
  return type === 'rpc' || type === 'ws' || type === 'graphql';
}

/** The transport's own exception, which has the error as its `cause`. */
export async function toTransportException(
  transport: Transport,
  error: ResilienceError,
  grpc?: GrpcStatus,
): Promise<Error> {
  const create = await (creators[transport] ??= load(transport));
  // Not enumerable, like a native `cause`, so a filter that sends the whole exception omits it.
  return Object.defineProperty(create({ ...publicErrorWithWaitOf(error), ...grpc }), 'cause', {
    value: originalOf(error),
    enumerable: false,
    writable: true,
    configurable: true,
  });
}

/** What Nest does with an exception that no filter answers. Its package is there, since it has called us. */
export async function answerByDefault(
  transport: 'rpc' | 'ws',
  exception: unknown,
  host: ArgumentsHost,
): Promise<unknown> {
  let filter: { catch(exception: unknown, host: ArgumentsHost): unknown };
  try {
    filter =
      transport === 'rpc'
        ? new (await import('@nestjs/microservices')).BaseRpcExceptionFilter()
        : new (await import('@nestjs/websockets')).BaseWsExceptionFilter();
  } catch {
    throw exception;
  }
  return filter.catch(exception, host);
}
