import { SharedRun } from '../core/cancellation/shared-run.js';
import type { Context } from '../core/context.js';
import { findHeld } from '../core/limits/reentry.js';
import { millisecondsIn, TIMEOUT_HEADER } from '../core/propagation/headers.js';
import type { Clock } from '../core/time/clock.js';
import type { AttemptHeaders } from './attempt-headers.js';

/** The most that the header's ten digits can say. */
const LONGEST = 9_999_999_999;

/**
 * Adds how long the attempt has left, unless it has no deadline.
 * @param given The caller's own value for the header, which holds if it is shorter.
 */
export async function withTimeLeft(
  ours: AttemptHeaders,
  given: string | undefined,
  context: Context,
  clock: Clock,
): Promise<AttemptHeaders> {
  // To some servers zero means no limit. The timeout that is about to pass ends this attempt unsent.
  while (context.timeLeft() < 1) {
    await context.untilAborted(() => new Promise((done) => clock.schedule(() => done(true), 1)));
  }
  const left = context.timeLeft();
  if (left > LONGEST || mayGrow(left, context)) return ours;
  const value = String(Math.min(Math.max(1, Math.floor(left)), millisecondsIn(given) ?? Infinity));
  return {
    headers: { ...ours.headers, [TIMEOUT_HEADER]: value },
    secrets: [...ours.secrets, TIMEOUT_HEADER],
  };
}

/**
 * Whether the time is that of a dedupe's shared run, which a more patient caller may yet join. A server
 * that was told of it would fail that caller, and have a breaker count it, for the first one's haste.
 */
function mayGrow(left: number, context: Context): boolean {
  const isLimit = (_: unknown, owner: object): boolean =>
    owner instanceof SharedRun && owner.timeLeft() <= left;
  return findHeld(context, isLimit) !== undefined;
}
