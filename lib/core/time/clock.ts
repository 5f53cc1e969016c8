import { detached } from '../util/detached.js';
import * as real from './real-timers.js';

/** The source of time for every strategy. Replace it to test without waiting. */
export interface Clock {
  /** Milliseconds since any fixed moment. Never goes back. */
  now(): number;
  /** Runs `callback` once after `ms`, unless the returned function is called first. */
  schedule(callback: () => void, ms: number): () => void;
  /** @internal As `schedule`, for freeing memory: the timer holds no process, and no test counts it. */
  scheduleCleanUp?(callback: () => void, ms: number): () => void;
}

/** The longest delay that `setTimeout` accepts. Node fires a longer timer at once. */
export const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * The real clock. It looks the globals up on each use, because fake timers replace them and put
 * them back.
 */
class SystemClock implements Clock {
  private source = performance;
  private offset = 0;
  private latest = 0;

  now(): number {
    const source = performance;
    if (source !== this.source) {
      // A fake clock counts from 0, and may have been advanced already.
      this.source = source;
      this.offset = timersAreFake() ? Math.ceil(this.latest) : 0;
    }
    let time = source.now() + this.offset;
    if (time < this.latest) {
      // Whole milliseconds, so that sums on a fake clock stay exact.
      this.offset += Math.ceil(this.latest - time);
      time = source.now() + this.offset;
    }
    return (this.latest = time);
  }

  schedule(callback: () => void, ms: number, holdsProcess = true): () => void {
    const [set, clear] = [setTimeout, clearTimeout];
    let timer: NodeJS.Timeout;
    const wait = (left: number): void => {
      timer =
        left > LONGEST_TIMER
          ? set(() => wait(left - LONGEST_TIMER), LONGEST_TIMER)
          : set(callback, Math.ceil(left));
      if (!holdsProcess) timer.unref();
    };
    wait(ms);
    return () => clear(timer);
  }

  scheduleCleanUp(callback: () => void, ms: number): () => void {
    const timer = real.setTimeout(callback, Math.min(ms, LONGEST_TIMER)).unref();
    return () => real.clearTimeout(timer);
  }
}

/** Jest, Vitest and Sinon all mark their `setTimeout` this way. */
function timersAreFake(): boolean {
  return 'clock' in setTimeout;
}

export const systemClock: Clock = new SystemClock();

/**
 * For housekeeping, which must neither hold the process open nor keep a request's context alive.
 */
export function scheduleInBackground(clock: Clock, callback: () => void, ms: number): () => void {
  return detached(() =>
    clock instanceof SystemClock
      ? clock.schedule(callback, ms, false)
      : clock.schedule(callback, ms),
  );
}

/** For a timer that only frees memory. */
export function scheduleCleanUp(clock: Clock, callback: () => void, ms: number): () => void {
  return detached(() => clock.scheduleCleanUp?.(callback, ms) ?? clock.schedule(callback, ms));
}

// The package may be loaded while `node:test` has put a function of another name in its place.
const nodeSetTimeout = real.setTimeout.name === 'setTimeout' ? real.setTimeout : undefined;

/** False under a custom clock or fake timers, where tests count and fire each timer themselves. */
export function isRealTime(clock: Clock): boolean {
  return clock === systemClock && setTimeout === nodeSetTimeout && !timersAreFake();
}
