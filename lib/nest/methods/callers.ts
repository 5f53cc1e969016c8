import { AsyncLocalStorage } from 'node:async_hooks';
import type { Context } from '../../core/context.js';

/** A call that one of our wrappers is about to get from another. */
export interface Caller {
  /** Cleared when the caller ends, since a timer or socket may keep its async context for long. */
  context: Context | undefined;
  /** The arguments with which it first reached the wrapper. */
  reachedWith?: readonly unknown[];
}

/** Stands for the wrapper that a caller will reach. */
type Callee = object;

// Once it has run, this slows every promise in the process on Node 20. So it runs only where code
// that is not ours, and that may wait, lies between two of our wrappers: somebody else's decorator,
// or an override that calls `super`.
const storage = new AsyncLocalStorage<ReadonlyMap<Callee, Caller>>();

/** Runs `fn`, in whose async context the callee finds this caller. */
export function callAs<T>(caller: Caller, callee: Callee, fn: () => T): T {
  return storage.run(new Map(storage.getStore()).set(callee, caller), fn);
}

/** The caller that the running code is part of, if that is a call on the same instance. */
export function callerOf(callee: Callee, instance: object): Caller | undefined {
  const caller = storage.getStore()?.get(callee);
  return caller?.context?.call.invocation?.instance === instance ? caller : undefined;
}

/**
 * A decorator may call the method again for the same caller. One that keeps a queue of callbacks may
 * also start the next caller's call from the async context of the last, which must not link the two.
 */
export function isSameCall(caller: Caller, args: readonly unknown[]): boolean {
  const first = (caller.reachedWith ??= args);
  return first.length === args.length && first.every((arg, at) => Object.is(arg, args[at]));
}
