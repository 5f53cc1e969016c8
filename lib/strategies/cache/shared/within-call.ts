import type { Context } from '../../../core/context.js';
import type { Clock } from '../../../core/time/clock.js';

/**
 * Waits for a read on behalf of a call. It rejects on an abort, and gives up after half of the time
 * that a timeout around the cache has left, so that the work still has its chance.
 */
export function withinCall<T>(
  read: Promise<T | undefined>,
  context: Context,
  clock: Clock,
): Promise<T | undefined> {
  const { cancellation } = context;
  if (!cancellation) return read;
  return new Promise((resolve, reject) => {
    const ending =
      <V>(settle: (value: V) => void) =>
      (value: V): void => {
        cancelTimer?.();
        cancellation.unsubscribe(onAbort);
        settle(value);
      };
    const patience = context.timeLeft() / 2;
    const cancelTimer =
      patience < Infinity
        ? clock.schedule(() => ending(resolve)(undefined), Math.max(0, patience))
        : undefined;
    const onAbort = { abort: ending(reject) };
    cancellation.subscribe(onAbort);
    void read.then(ending(resolve));
  });
}
