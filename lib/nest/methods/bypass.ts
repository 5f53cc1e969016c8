import { randomUUID } from 'node:crypto';
import { isAbortSignal } from '../../core/cancellation/caller-signal.js';
import type { ResilienceContext } from '../../core/context.js';
import { ignore } from '../../core/util/values.js';
import { classNameOf, type Method, type MethodSpec } from './method-spec.js';

/**
 * Calls a method as if it had no decorators, but for the parameters that we fill. A value that the
 * caller passed for one of those stays.
 */
export function callAsWritten(
  spec: MethodSpec,
  level: number,
  instance: object,
  args: readonly unknown[],
): unknown {
  const { prototype, key, signalIndexes, contextIndexes } = spec;
  const signal = signalIndexes.map((index) => args[index]).find(isAbortSignal);
  const context: ResilienceContext = {
    signal: signal ?? new AbortController().signal,
    attemptNumber: 0,
    operationKey: `${classNameOf(prototype)}.${String(key)}`,
    args,
    properties: new Map(),
    partition: undefined,
    priority: 'normal',
    idempotencyKey: randomUUID(),
    reportCost: ignore,
  };
  const filled = [...args];
  for (const index of signalIndexes) filled[index] ??= context.signal;
  for (const index of contextIndexes) filled[index] ??= context;
  return (spec.wrapped[level] as Method).apply(instance, filled);
}
