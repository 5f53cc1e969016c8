import type { ArgumentsHost, ExecutionContext } from '@nestjs/common';
import { safely } from '../../core/failure/read.js';
import { sendsEvents, verbOf } from '../metadata.js';

/** How Nest reaches a handler. `sse` is an HTTP route whose Observable is sent as events. */
export type HandlerKind = 'http' | 'sse' | 'rpc' | 'ws' | 'graphql';

const RESOLVER_TYPE = 'graphql:resolver_type';

// The metadata keys of Nest's optional packages, which cannot be imported while a class is decorated.
const KEYS: readonly (readonly [string, HandlerKind])[] = [
  ['microservices:handler_type', 'rpc'],
  ['websockets:message_mapping', 'ws'],
  [RESOLVER_TYPE, 'graphql'],
  ['graphql:resolve_property', 'graphql'],
  ['graphql:resolve_reference', 'graphql'],
];

/** `undefined` for a method that is no handler. */
export function handlerKindOf(method: unknown): HandlerKind | undefined {
  if (typeof method !== 'function') return undefined;
  if (verbOf(method) !== undefined) return sendsEvents(method) ? 'sse' : 'http';
  return KEYS.find(([key]) => Reflect.getMetadata(key, method) !== undefined)?.[1];
}

/** A filter is given no handler, and a context that was made by hand may have none. */
export function handlerOf(host: ArgumentsHost): object | undefined {
  return safely(() => (host as ExecutionContext).getHandler()) ?? undefined;
}

const ROOT_TYPES = ['Query', 'Mutation', 'Subscription'] as const;

/** What a GraphQL resolver resolves: an operation, or a field of an operation's result. */
export function resolvedBy(
  prototype: object,
  handler: object,
): (typeof ROOT_TYPES)[number] | 'field' | undefined {
  if (handlerKindOf(handler) !== 'graphql') return undefined;
  const type: unknown =
    Reflect.getMetadata(RESOLVER_TYPE, handler) ??
    Reflect.getMetadata(RESOLVER_TYPE, prototype.constructor);
  return ROOT_TYPES.find((root) => root === type) ?? 'field';
}

/** The values of Nest's `Transport`. */
export const TRANSPORT = { tcp: 0, redis: 1, nats: 2, mqtt: 3, grpc: 4, rmq: 5, kafka: 6 } as const;

/** The transport that a message handler is limited to, if any. */
export function transportOf(handler: object): unknown {
  return Reflect.getMetadata('microservices:transport', handler);
}

/** True for `@EventPattern`, whose sender gets no reply. */
export function isEventHandler(handler: object): boolean {
  return Reflect.getMetadata('microservices:handler_type', handler) === 2;
}

/** `rx_stream` for `@GrpcStreamMethod`, and `pt_stream` for `@GrpcStreamCall`. */
export function grpcStreamingOf(handler: object): unknown {
  const patterns = Reflect.getMetadata('microservices:pattern', handler) as
    ({ streaming?: unknown } | undefined)[] | undefined;
  return patterns?.[0]?.streaming;
}

/** True for the `process` method of a BullMQ `@Processor`. */
export function processesJobs(prototype: object, key: string | symbol): boolean {
  return (
    key === 'process' && Reflect.hasMetadata('bullmq:processor_metadata', prototype.constructor)
  );
}
