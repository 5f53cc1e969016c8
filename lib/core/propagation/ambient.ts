import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { show } from '../util/show.js';
import { Scope } from './scope.js';

// One for the process, so that a pipeline from `createPipeline` finds the call around it too. It
// exists only while an application wants it.
let storage: AsyncLocalStorage<Scope | undefined> | undefined;
let users = 0;

/** What a stream holds that its reader may use, such as a slot, and whose that is. */
export type StreamHoldings = { readonly owner: object; readonly held: unknown }[];

const reading = new AsyncLocalStorage<StreamHoldings | undefined>();

/** Starts following calls through async code. Returns how to stop. */
export function startPropagating(): () => void {
  storage ??= new AsyncLocalStorage();
  users++;
  let stopped = false;
  return () => {
    if (stopped) return;
    stopped = true;
    if (--users > 0) return;
    storage?.disable();
    storage = undefined;
  };
}

/** The attempt or request that the running code is part of, if that still has a say. */
export function currentScope(): Scope | undefined {
  return storage?.getStore()?.inForce;
}

export function inScope<Arg, T>(scope: Scope | undefined, fn: (arg: Arg) => T, arg: Arg): T {
  if (!storage) return fn(arg);
  // `run` would copy the map of all stores twice, to enter and to leave. This puts the old map back.
  return new AsyncResource('ResilienceScope').runInAsyncScope(enter<Arg, T>, null, scope, fn, arg);
}

function enter<Arg, T>(scope: Scope | undefined, fn: (arg: Arg) => T, arg: Arg): T {
  storage?.enterWith(scope);
  return fn(arg);
}

/** Those of the stream that the running code has read last. */
export function currentlyRead(): StreamHoldings | undefined {
  return reading.getStore();
}

/** Makes the running code, and all that follows from it, the reader of a stream. */
export function readOn(holdings: StreamHoldings): void {
  if (reading.getStore() !== holdings) reading.enterWith(holdings);
}

/**
 * Runs background work apart from the call or request that starts it. With `propagation` on, the
 * pipelines that it calls follow no outer abort or deadline, and take bulkhead slots of their own.
 * Other async context, such as a trace, is kept.
 *
 * @example
 * void detach(() => sendReceipt()).catch(console.error);
 */
export function detach<T>(fn: () => T): T {
  if (typeof fn !== 'function') {
    throw new TypeError(`detach expects a function that starts the work, found ${show(fn)}`);
  }
  return storage ? inScope(undefined, () => reading.run(undefined, fn), undefined) : fn();
}

/**
 * For work that must not be cut short, but that the call around it waits for, such as an undo. Unlike
 * detached work it may use that call's slot, since waiting for another could take for ever.
 */
export function shielded<T>(fn: () => T): T {
  const around = currentScope();
  return around && storage ? storage.run(new Scope(around.propagation, around), fn) : fn();
}
