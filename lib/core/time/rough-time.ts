import { detached } from '../util/detached.js';
import { type Clock, isRealTime } from './clock.js';
import { setTimeout } from './real-timers.js';

/** Readings closer together than this, in milliseconds, are dense traffic. */
const DENSE = 1;
/** A reading is reused for at most this many milliseconds, and `REUSES` times if timers lag. */
const SHELF_LIFE = 10;
const REUSES = 64;

const reading = { time: -Infinity, reusesLeft: 0, expiring: false };

/**
 * The time, for counting healthy calls into buckets of seconds. Reading the system's clock is a
 * third of what a circuit breaker costs, so in dense traffic one reading serves many calls. Under
 * any other clock it is exact. Not for deadlines, which it would bring forward.
 */
export function roughTime(clock: Clock): number {
  if (!isRealTime(clock)) return clock.now();
  if (reading.reusesLeft === 0) return read(clock);
  reading.reusesLeft--;
  return reading.time;
}

function read(clock: Clock): number {
  const now = clock.now();
  if (now - reading.time < DENSE) {
    reading.reusesLeft = REUSES;
    if (!reading.expiring) detached(() => setTimeout(expire, SHELF_LIFE).unref());
    reading.expiring = true;
  }
  return (reading.time = now);
}

function expire(): void {
  reading.reusesLeft = 0;
  reading.expiring = false;
}
