import type { CallOptions } from '../../core/call.js';
import { AttemptContext, type Context } from '../../core/context.js';
import { deriveKey } from '../../saga/keys.js';

/** How many calls of each method an attempt has made. */
const callsMade = new WeakMap<Context, Map<string, number>>();

/** For the same call, where it goes on inside somebody else's decorator. */
export function continuing(outer: Context, options: CallOptions): CallOptions {
  return { ...following(outer, options), idempotencyKey: outer.idempotencyKey, continues: outer };
}

/**
 * For another call that an attempt makes. Its key comes from its place among that attempt's calls of
 * the method, and not from its arguments, which may hold a timestamp or a fresh token.
 */
export function nestedIn(outer: Context, method: string, options: CallOptions): CallOptions {
  const counts = callsMade.get(outer) ?? new Map<string, number>();
  const count = (counts.get(method) ?? 0) + 1;
  callsMade.set(outer, counts.set(method, count));
  // A fallback does something else than the attempts did, and must not take their keys.
  const role = outer instanceof AttemptContext ? 'attempt' : 'fallback';
  const idempotencyKey = deriveKey(outer.idempotencyKey, role, method, String(count));
  return { ...following(outer, options), idempotencyKey };
}

function following(
  { signal: outerSignal, priority: outerPriority }: Context,
  { operationKey, signal }: CallOptions,
): CallOptions {
  return signal && signal !== outerSignal
    ? { operationKey, signal, outerSignal, outerPriority }
    : { operationKey, signal: outerSignal, outerPriority };
}
