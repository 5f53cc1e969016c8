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
