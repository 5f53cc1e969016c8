import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from '../core/time/real-timers.js';
import { detached } from '../core/util/detached.js';

/** What shedding needs to know of the event loop. Times are milliseconds. */
export interface EventLoop {
  now(): number;
  /** For how long, in all, the loop has had nothing to do. */
  idleTime(): number;
  /** Calls back once the loop has read its sockets, and run all that came from them. */
  afterTurn(callback: () => void): void;
  after(ms: number, callback: () => void): void;
}

/** Never the application's clock: under a test's clock, which stands still, requests would wait for ever. */
export const eventLoop: EventLoop = {
  now: () => performance.now(),
  idleTime: () => performance.nodeTiming.idleTime,
  afterTurn: (callback) => void detached(() => setImmediate(callback)),
  after: (ms, callback) => void detached(() => setTimeout(callback, ms)),
};
