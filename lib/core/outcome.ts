/** How a call or an attempt ended. */
export type Outcome<T = unknown> =
  { readonly ok: true; readonly result: T } | { readonly ok: false; readonly error: unknown };

export function success<T>(result: T): Outcome<T> {
  return { ok: true, result };
}

export function failure(error: unknown): Outcome<never> {
  return { ok: false, error };
}

export function outcomeOf<T>(work: Promise<T>): Promise<Outcome<T>> {
  return work.then(success, failure);
}

/** Settles as `work` does, once `observe` has seen how. */
export function whenSettled<T>(
  work: Promise<T>,
  observe: (outcome: Outcome<T>) => void,
): Promise<T> {
  return work.then(
    (result) => {
      observe(success(result));
      return result;
    },
    (error: unknown) => {
      observe(failure(error));
      throw error;
    },
  );
}

export function unwrap<T>(outcome: Outcome<T>): T {
  if (outcome.ok) return outcome.result;
  throw outcome.error;
}

/** Calls code that may be synchronous, and may throw, as if it were `async`, at less cost. */
export function promiseOf<Arg, T>(fn: (arg: Arg) => T | PromiseLike<T>, arg: Arg): Promise<T> {
  try {
    return Promise.resolve(fn(arg));
  } catch (error) {
    // Not `rejection`, whose delay would have a breaker count this after later successes.
    return Promise.reject(error);
  }
}

const resolved = Promise.resolve();

/**
 * `Promise.reject`, one microtask later. By then the caller has attached its handler, which spares
 * Node the bookkeeping for a possibly unhandled rejection: most of the cost of a refusal.
 */
export function rejection(error: unknown): Promise<never> {
  return new Promise((_, reject) => void resolved.then(() => reject(error)));
}
