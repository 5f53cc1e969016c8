// Node's own clock and timers, which Jest's fake timers leave alone.
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';

type Condition<T> = () => T | Promise<T>;

/**
 * Waits for something outside the test, such as a socket or another process: tries the condition
 * until it gives a truthy value, and resolves to that. A condition that throws has not held yet.
 */
export async function until<T>(condition: Condition<T>, timeout = 15_000): Promise<T> {
  // Made before the first wait, so that its stack leads to the caller.
  const failure = new Error();
  const end = performance.now() + timeout;
  for (;;) {
    let last: string;
    try {
      const value = await condition();
      if (value) return value;
      last = `gave ${inspect(value)}`;
    } catch (error) {
      last = `threw ${error?.message ?? inspect(error)}`;
    }
    if (performance.now() >= end) {
      failure.message = `Did not hold within ${timeout} ms: ${condition}\nThe last try ${last}`;
      throw failure;
    }
    await sleep(5);
  }
}

/** The condition that a step does not throw, for one that gives no value, such as an `expect`. */
export function succeeds(step: Condition<unknown>): Condition<true> {
  const condition = async () => {
    await step();
    return true as const;
  };
  return Object.assign(condition, { toString: () => String(step) });
}
