import { type Clock, isRealTime } from './clock.js';
import { clearImmediate, clearTimeout, setImmediate, setTimeout } from './real-timers.js';

/** A timer that is later than this, in milliseconds, found the event loop blocked. */
const BLOCKED = 10;
export const LONGEST_GRACE = 50;

/**
 * Runs `expire` once the answers that have already arrived have been read. Node runs due timers
 * before it reads sockets, so after a block every timeout would beat an answer that came in time.
 * A short answer takes one turn of the loop to read, and a long or compressed one several.
 *
 * @param lateBy How many milliseconds late the caller's timer fired.
 * @returns The function that cancels it.
 */
export function afterArrivedIo(lateBy: number, expire: () => void): () => void {
  let immediate: NodeJS.Immediate | undefined;
  let timer: NodeJS.Timeout | undefined;
  const afterOneTurn = (): void => void (immediate = setImmediate(expire));
  if (lateBy > BLOCKED) timer = setTimeout(afterOneTurn, Math.min(lateBy, LONGEST_GRACE));
  else afterOneTurn();
  return () => {
    clearTimeout(timer);
    clearImmediate(immediate);
  };
}

/**
 * Calls `expire` after `ms`, once answers that have arrived are read. Gives the way to cancel that.
 * @param schedule Starts the timer, if not as the clock does.
 */
export function scheduleExpiry(
  clock: Clock,
  ms: number,
  expire: () => void,
  schedule?: Clock['schedule'],
): () => void {
  const dueAt = clock.now() + ms;
  const due = (): void => {
    if (isRealTime(clock)) cancel = afterArrivedIo(clock.now() - dueAt, expire);
    else expire();
  };
  let cancel = schedule ? schedule(due, ms) : clock.schedule(due, ms);
  return () => cancel();
}
