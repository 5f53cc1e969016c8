import { AsyncResource } from 'node:async_hooks';

const atLoad = new AsyncResource('ResilienceBackground');

/**
 * Runs `fn` outside the current async context. A timer that serves many calls is started this way,
 * or it would keep alive the AsyncLocalStorage store of whichever request happened to start it.
 */
export function detached<T>(fn: () => T): T {
  return atLoad.runInAsyncScope(fn);
}
