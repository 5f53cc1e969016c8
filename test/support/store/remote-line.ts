import { StoreLink } from '../../../lib/core/store/link.js';
import { StoreUnavailable } from '../../../lib/core/store/store.js';
import { flush } from '../clock.js';

/** One replica's connection to a `RemoteStore`, which a test can cut, stall and watch. */
export class Line extends StoreLink {
  /** Messages from the store are lost. */
  deaf = false;
  /** The strategies' requests fail, but there is no outage, as with a foreign value under a key. */
  refusing = false;
  /** The requests made since the last `sent`, without those of the roster and the controls. */
  private log: string[] = [];
  private readonly gates: { requests?: Promise<void>; replies?: Promise<void> } = {};
  private readonly pending = new Set<(error: Error) => void>();

  /** Whether closing would have to wait for a lease to come back. */
  get delaysClosing() {
    return this.holds !== 0;
  }

  /** The names of the requests since this was last called. */
  sent() {
    return this.log.splice(0);
  }

  /** Begins an outage. Requests under way fail, whether or not the store has run them. */
  cut() {
    this.available = false;
    this.gates.requests = this.gates.replies = undefined;
    for (const fail of this.pending) fail(new StoreUnavailable('The line is cut'));
    this.pending.clear();
    return flush();
  }

  mend() {
    this.available = true;
    void this.runHooks('recovery');
    return flush();
  }

  /** Holds back requests, or only their replies. Gives the way to let them go on, in order. */
  stall(what: 'requests' | 'replies' = 'requests') {
    let open: () => void;
    this.gates[what] = new Promise((resolve) => (open = resolve));
    return () => {
      this.gates[what] = undefined;
      open();
      return flush();
    };
  }

  request<T>(name: string | undefined, run: () => T | Promise<T>): Promise<T> {
    if (name) this.log.push(name);
    if (!this.available || (name && this.refusing))
      return Promise.reject(new StoreUnavailable('No answer'));
    return new Promise((resolve, reject) => {
      this.pending.add(reject);
      const travel = async () => {
        await this.gates.requests;
        if (!this.pending.has(reject)) return;
        const reply = await run();
        await this.gates.replies;
        this.pending.delete(reject);
        resolve(reply);
      };
      travel().catch(reject);
    });
  }

  /** Makes a listener hear only the messages that this line delivers. */
  hearing<T extends unknown[]>(listener: (...message: T) => void) {
    return (...message: T) => void (this.available && !this.deaf && listener(...message));
  }

  start() {
    return this.runHooks('start');
  }

  async close() {
    if (this.closed) return;
    this.gates.requests = this.gates.replies = undefined;
    await this.runHooks('close');
    this.closed = true;
    await this.cut();
  }
}
