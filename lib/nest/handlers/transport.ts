/** How Nest reaches a handler. `sse` is an HTTP route whose Observable is sent as events. */
export type HandlerKind = 'http' | 'sse' | 'rpc' | 'ws' | 'graphql';

// Nest's own metadata keys, spelled out because most of these packages are optional.
const KEYS: readonly (readonly [string, HandlerKind])[] = [
  ['__sse__', 'sse'],
  ['method', 'http'],
  ['microservices:handler_type', 'rpc'],
  ['websockets:message_mapping', 'ws'],
  ['graphql:resolver_type', 'graphql'],
  ['graphql:resolve_property', 'graphql'],
  ['graphql:resolve_reference', 'graphql'],
];

/** `undefined` for a method that is no handler. */
export function handlerKindOf(method: unknown): HandlerKind | undefined {
  if (typeof method !== 'function') return undefined;
  return KEYS.find(([key]) => Reflect.getMetadata(key, method) !== undefined)?.[1];
}

/** The values of Nest's `Transport`. */
export const TRANSPORT = { tcp: 0, redis: 1, nats: 2, mqtt: 3, grpc: 4, kafka: 6 } as const;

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

/** The values of Nest's `RouteParamtypes` and `RpcParamtype`. */
const PARAMETERS = { req: 0, res: 1, next: 2, ctx: 6 } as const;

/** The position of the parameter that has this decorator of Nest's, or -1. */
export function parameterOf(
  prototype: object,
  key: string | symbol,
  decorator: keyof typeof PARAMETERS,
): number {
  const all = Reflect.getMetadata('__routeArguments__', prototype.constructor, key) as
    Record<string, { index: number }> | undefined;
  const found = Object.entries(all ?? {}).find(([id]) =>
    id.startsWith(`${PARAMETERS[decorator]}:`),
  );
  return found?.[1].index ?? -1;
}

/** True for `@Res({ passthrough: true })`, where Nest still sends what the handler returns. */
export function passesThrough(prototype: object, key: string | symbol): boolean {
  return Reflect.getMetadata('__responsePassthrough__', prototype.constructor, key) === true;
}

/** True for the `process` method of a BullMQ `@Processor`. */
export function processesJobs(prototype: object, key: string | symbol): boolean {
  return (
    key === 'process' && Reflect.hasMetadata('bullmq:processor_metadata', prototype.constructor)
  );
}
