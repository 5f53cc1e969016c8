import type { CheckedStrategy } from '../../core/strategy-type.js';
import { parameterOf, passesThrough } from '../metadata.js';
import type { BoundMethod } from '../methods/bound-method.js';
import { grpcStreamingOf, handlerKindOf } from './transport.js';

/** The strategies that can do nothing for a handler that sends its own answer. */
export function replyWarnings(
  { owner, spec }: BoundMethod,
  strategies: readonly CheckedStrategy[],
): string[] {
  if (!answersItself(owner.prototype, spec.key)) return [];
  return strategies.flatMap(({ kind, traits }) => {
    if (traits.reusesResults)
      return `This handler sends the response itself, so its ${kind} is skipped. Move the ${kind} to a method that returns the data.`;
    if (!traits.givesValue) return [];
    return "This handler sends the response itself, so its fallback's value is never sent. Use a fallback method that sends the response, or make the handler return its data.";
  });
}

function answersItself(prototype: object, key: string | symbol): boolean {
  const handler = Reflect.get(prototype, key) as object;
  const kind = handlerKindOf(handler);
  if (kind === 'rpc') return grpcStreamingOf(handler) === 'pt_stream';
  if (kind !== 'http' || passesThrough(prototype, key)) return false;
  return parameterOf(prototype, key, 'res') >= 0 || parameterOf(prototype, key, 'next') >= 0;
}
