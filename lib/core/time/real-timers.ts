import timers from 'node:timers';

// Node's own timers, for what must go on whatever a test does to time. They are read on load, since
// `node:test` replaces the exports of `node:timers` along with the globals.
export const {
  setTimeout,
  clearTimeout,
  setInterval,
  clearInterval,
  setImmediate,
  clearImmediate,
} = timers;

/** Lets every promise that can settle do so. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}
