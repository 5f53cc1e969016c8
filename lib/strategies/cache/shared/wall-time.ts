import { type Clock, systemClock } from '../../../core/time/clock.js';

const origins = new WeakMap<Clock, number>();

/**
 * Gives a reader of whole milliseconds since 1970, which unlike `Clock.now` mean the same in every
 * process. A custom clock is set to the date when it is first seen, so advancing it ages entries.
 */
export function wallTimeOf(clock: Clock): () => number {
  if (clock === systemClock) return () => Date.now();
  const origin = origins.get(clock) ?? Math.round(Date.now() - clock.now());
  origins.set(clock, origin);
  return () => origin + Math.floor(clock.now());
}
