import type { ApplicationConfig } from '@nestjs/core';

export type Undo = () => unknown;

/** One list for the process, since applications that start at once may have the same controllers. */
const pending: Undo[] = [];

function undoAll(): void {
  while (pending.length > 0) pending.pop()?.();
}

/**
 * Makes a change that only the application's HTTP routes see: not its middleware, which is built just
 * before them, nor the GraphQL resolvers that come just after. Nest has no hook for this, but it builds
 * all routes in one synchronous run, in which it asks for the global prefix and then, first for each
 * route, for the global pipes. Other code asks for one or the other.
 *
 * Call it from `configure`, and only if there is a route to build.
 * @param change Returns the steps that undo it, in the order in which it made them.
 */
export function whileRoutesAreBuilt(config: ApplicationConfig, change: () => Undo[]): void {
  const getGlobalPrefix = config.getGlobalPrefix.bind(config);
  const getGlobalPipes = config.getGlobalPipes.bind(config);
  let hasPrefix = false;

  config.getGlobalPrefix = () => {
    hasPrefix = true;
    soon(() => (hasPrefix = false));
    return getGlobalPrefix();
  };
  config.getGlobalPipes = () => {
    if (hasPrefix) {
      Object.assign(config, { getGlobalPrefix, getGlobalPipes });
      undoAll();
      for (const undo of change()) pending.push(undo);
      soon(undoAll);
    }
    return getGlobalPipes();
  };
}

/** Not `queueMicrotask`, which fake timers replace. */
function soon(callback: () => unknown): void {
  void Promise.resolve().then(callback);
}
