import { performance } from 'node:perf_hooks';
import { StoreUnavailable } from '../core/store/store.js';
import { Deadlines } from './deadlines.js';
import { isOutage } from './probe.js';
import type { Script } from './script.js';
import type { Sockets } from './sockets.js';

export type Argument = string | number;

export interface RequestListener {
  /** Redis is away, as a request for this key found. */
  outage(error: Error, key: string | undefined): void;
  /** Redis is there, but refused this one request. */
  refusal(error: Error): void;
}

/**
 * Runs scripts, each under a deadline that both this process and Redis keep. So a frozen server
 * that reads a request late ignores it.
 */
export class Requests {
  readonly deadlines: Deadlines;
  /** A lower bound of Redis's time minus `performance.now()`. */
  offset = 0;

  constructor(
    timeout: number,
    private readonly listener: RequestListener,
  ) {
    this.deadlines = new Deadlines(timeout, true, (error, { key }) => listener.outage(error, key));
  }

  run<Reply>(
    sockets: Sockets,
    script: Script,
    keys: readonly string[],
    args: readonly Argument[],
  ): Promise<Reply> {
    const { deadlines } = this;
    return new Promise((resolve, reject) => {
      const waiter = deadlines.add(reject, keys[0]);
      const send = (command: 'evalsha' | 'eval'): void => {
        const text = command === 'eval' ? script.source : script.sha;
        const expiry = Math.ceil(performance.now() + this.offset + deadlines.left(waiter));
        sockets.batch();
        sockets.commands[command](text, keys.length, ...keys, ...args, expiry).then(done, failed);
      };
      const done = (reply: unknown): void => {
        if (deadlines.remove(waiter)) resolve(reply as Reply);
      };
      const failed = (error: Error): void => {
        if (waiter.due === undefined) return;
        // After either of these replies the script has done nothing, so it is safe to send again.
        const unknown = error.message.startsWith('NOSCRIPT');
        const stale = /^STALE (\d+)/.exec(error.message);
        // Redis has answered in time, so the next round trip gets the whole timeout.
        if (unknown || stale) deadlines.renew(waiter);
        if (unknown) return send('eval');
        if (stale && deadlines.left(waiter) > 0) {
          // The caller still waits: we were slow to send, or Redis's clock has jumped ahead.
          this.offset = Math.max(this.offset, Number(stale[1]) - performance.now());
          return send('evalsha');
        }
        if (stale || isOutage(error)) this.listener.outage(error, keys[0]);
        else this.listener.refusal(error);
        if (deadlines.remove(waiter)) reject(new StoreUnavailable(error.message, { cause: error }));
      };
      send('evalsha');
    });
  }
}
