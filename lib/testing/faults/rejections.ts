import { runInThisContext } from 'node:vm';
import { nextTurn } from '../../core/time/real-timers.js';
import { ignore } from '../../core/util/values.js';

let queue: Promise<unknown> = Promise.resolve();

/**
 * Gives the work's result, and the rejections that nobody handled meanwhile. The test runner's own
 * listeners are set aside, or it would fail the test without the schedule. So runs take turns.
 */
export function hearingRejections<T>(work: () => Promise<T>): Promise<[T, unknown[]]> {
  const result = queue.then(async (): Promise<[T, unknown[]]> => {
    // Jest gives a test a copy of `process`, which hears nothing.
    const real = runInThisContext('process') as NodeJS.Process;
    const others = real.listeners('unhandledRejection');
    const heard: unknown[] = [];
    const listener = (reason: unknown): void => void heard.push(reason);
    real.removeAllListeners('unhandledRejection').on('unhandledRejection', listener);
    try {
      return [await work().finally(nextTurn), heard];
    } finally {
      real.off('unhandledRejection', listener);
      for (const other of others) real.on('unhandledRejection', other);
    }
  });
  queue = result.catch(ignore);
  return result;
}
