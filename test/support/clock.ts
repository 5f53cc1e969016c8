import { setImmediate } from 'node:timers';

export { FakeClock } from '../../lib/testing/fake-clock.js';

/** Lets every promise that can settle do so. */
export const flush = () => new Promise((resolve) => setImmediate(resolve));
