import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Cluster, Redis } from 'ioredis';
import { Host } from '../core/host.js';
import { rejection } from '../core/outcome.js';
import type { Services } from '../core/services.js';
import { StoreLink } from '../core/store/link.js';
import { type StoreFailureMode, StoreUnavailable } from '../core/store/store.js';
import { clearTimeout, setTimeout } from '../core/time/real-timers.js';
import { detached } from '../core/util/detached.js';
import { Deadlines } from './deadlines.js';
import type { Keys } from './keys.js';
import { CLOCK, PROBE, probeKeyBeside, refusesWrites } from './probe.js';
import { PATIENCE, Reconnector } from './reconnector.js';
import { type Argument, type RequestListener, Requests } from './requests.js';
import type { Script } from './script.js';

/** How long start-up waits for the connection, and then for the current state. */
const START_WAIT = 1000;
/** How long closing waits for calls that hold a lease. After that, their leases expire. */
const CLOSE_WAIT = 2000;
const HEARTBEAT = 5000;
const FIRST_RETRY = 100;
const LONGEST_RETRY = 1000;

/**
 * One application's connection to Redis. Detects outages and recoveries, and checks an idle
 * connection every 5 s. A server that answers but refuses writes, as when it is out of memory or
 * read-only, stays in an outage.
 *
 * Connecting takes several round trips, and more with TLS, Sentinel or a Cluster. If they outlast
 * start-up's wait, the application starts with an outage that ends when the connection is made.
 */
export class Connection extends StoreLink {
  private readonly reconnector: Reconnector;
  private readonly requests: Requests;
  /** Apart from `requests`, so that a refused write does not fail the reads in flight. */
  private readonly reads: Requests;
  private readonly listeners = new Map<string, Set<(message: string) => void>>();
  /** Pending until the first connection is made or given up on, and `undefined` after that. */
  private opening: Promise<void> | undefined;
  private closing: Promise<void> | undefined = undefined;
  private outage: StoreUnavailable | undefined = undefined;
  /** Whether Redis answers reads, as it does in an outage that is only a refusal of writes. */
  private readable = false;
  private lostAt = 0;
  private retryDelay = FIRST_RETRY;
  private timer: NodeJS.Timeout | undefined = undefined;
  private checking = false;
  private lastRefusalAt = -Infinity;

  /** @param timeout The deadline of a request, in milliseconds. */
  constructor(
    services: Services,
    onFailure: StoreFailureMode,
    client: Redis | Cluster,
    readonly keys: Keys,
    readonly timeout: number,
  ) {
    super(services, onFailure);
    const listener: RequestListener = {
      outage: (error, key) => this.lose(this.reconnector.sockets.explain(error), key),
      refusal: (error) => this.reportRefusal(error),
    };
    this.requests = new Requests(timeout, listener);
    this.reads = new Requests(timeout, listener);
    this.reconnector = detached(
      () =>
        new Reconnector(client, keys, timeout, {
          channels: () => [...this.listeners.keys()],
          message: (channel, message) => this.deliver(channel, message),
          broken: (error) => this.lose(error),
          replaced: () => this.reads.deadlines.failAll(this.outage as StoreUnavailable),
          redirected: (key) => {
            this.requests.deadlines.renewFor(key);
            this.reads.deadlines.renewFor(key);
          },
        }),
    );
    this.opening = new Deadlines(Math.max(START_WAIT, timeout), true)
      .race(detached(() => this.check(PROBE)))
      .catch((error: unknown) => this.lose(this.reconnector.sockets.explain(error)))
      .then(() => (this.opening = undefined));
  }

  /**
   * Rejects with `StoreUnavailable` at the deadline, or at once while Redis is known to be away.
   */
  run<Reply = unknown>(
    script: Script,
    keys: readonly string[],
    args: readonly Argument[],
  ): Promise<Reply> {
    if (this.outage) return rejection(this.outage);
    if (this.opening) return this.opening.then(() => this.run(script, keys, args));
    return this.requests.run(this.reconnector.sockets, script, keys, args);
  }

  /** Like `run`, but also tried while Redis refuses writes. For reads, and the controls' writes. */
  read<Reply = unknown>(
    script: Script,
    keys: readonly string[],
    args: readonly Argument[],
  ): Promise<Reply> {
    if (this.opening) return this.opening.then(() => this.read(script, keys, args));
    if (this.outage && !this.readable) return rejection(this.outage);
    return this.reads.run(this.reconnector.sockets, script, keys, args);
  }

  /** Hears what scripts publish on `keys.channel(topic)`, this replica's own messages included. */
  subscribe(topic: string, listener: (message: string) => void): () => void {
    const channel = this.keys.channel(topic);
    const listeners = this.listeners.get(channel) ?? new Set();
    if (!this.listeners.has(channel)) {
      this.listeners.set(channel, listeners);
      // If not connected, or if this fails, the current or the next `check` subscribes.
      const { sockets } = this.reconnector;
      if (sockets.listening) sockets.listen([channel]).catch(() => {});
    }
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  async start(): Promise<void> {
    await this.opening;
    await new Deadlines(Math.max(START_WAIT, this.timeout), true)
      .race(this.runHooks('start'))
      .catch(() => {});
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    const { deadlines } = this.requests;
    const waitWhile = async (busy: () => boolean): Promise<void> => {
      const end = performance.now() + CLOSE_WAIT;
      while (this.available && busy() && performance.now() < end) await sleep(5);
    };
    await waitWhile(() => this.holds > 0);
    await new Deadlines(CLOSE_WAIT, true).race(this.runHooks('close')).catch(() => {});
    await waitWhile(() => deadlines.size > 0);
    this.closed = true;
    this.lost = undefined;
    this.available = false;
    this.outage = new StoreUnavailable('The application has closed');
    this.readable = false;
    deadlines.failAll(this.outage);
    this.reads.deadlines.failAll(this.outage);
    clearTimeout(this.timer);
    this.reconnector.close();
  }

  /** The first connection, a heartbeat, or an attempt at recovery. It schedules the next. */
  private async check(script = this.outage ? PROBE : CLOCK): Promise<void> {
    const [during, began] = [this.outage, performance.now()];
    this.checking = true;
    try {
      const { offset, refusal } = await this.reconnector.examine(script);
      this.requests.offset = this.reads.offset = offset;
      this.readable = !this.reconnector.sockets.broken;
      if (refusal) this.lose(refusal);
      else if (during) await this.confirm();
    } catch (error) {
      this.lose(error);
    }
    // An attempt that waited on a silent server has been pause enough.
    if (performance.now() - began >= PATIENCE) this.retryDelay = FIRST_RETRY;
    this.checking = false;
    this.schedule();
  }

  /** Ends the outage if Redis answers a probe within the timeout. A late answer does not count. */
  private async confirm(): Promise<void> {
    const { reconnector } = this;
    try {
      const offset = await new Deadlines(this.timeout, false).race(reconnector.ask(PROBE));
      this.requests.offset = this.reads.offset = offset;
    } catch {
      return;
    }
    if (reconnector.sockets.broken) return;
    this.readable = true;
    this.outage = undefined;
    this.available = true;
    this.lost = undefined;
    this.retryDelay = FIRST_RETRY;
    void this.runHooks('recovery');
    const duration = performance.now() - this.lostAt;
    this.host.emit('OnStoreRecovered', 'Information', undefined, { duration });
  }

  private schedule(): void {
    clearTimeout(this.timer);
    if (this.closed || this.checking) return;
    let delay = HEARTBEAT;
    if (this.outage) {
      // Jittered, so that a fleet does not come back in step.
      delay = this.retryDelay * (0.5 + Math.random() / 2);
      this.retryDelay = Math.min(this.retryDelay * 2, LONGEST_RETRY);
    }
    this.timer = detached(() => setTimeout(() => void this.check(), delay).unref());
  }

  private lose(error: unknown, key?: string): void {
    const reason = error instanceof Error ? error.message : String(error);
    const outage = new StoreUnavailable(`Redis is unavailable: ${reason}`, { cause: error });
    if (!refusesWrites(error)) this.readable = false;
    if (!this.readable) this.reads.deadlines.failAll(outage);
    if (this.outage) return;
    this.outage = outage;
    this.available = false;
    this.lostAt = performance.now();
    this.lost = { since: this.services.clock.now(), error };
    if (key !== undefined) this.reconnector.probeKey = probeKeyBeside(key);
    this.requests.deadlines.failAll(this.outage);
    this.schedule();
    this.host.emit('OnStoreLost', 'Error', undefined, { error });
  }

  private deliver(channel: string, message: string): void {
    for (const listener of this.listeners.get(channel) ?? []) {
      try {
        listener(message);
      } catch (error) {
        this.reportRefusal(error);
      }
    }
  }

  /** Logs at most one line a minute, since every call that uses a corrupt key would log one. */
  private reportRefusal(error: unknown): void {
    if (performance.now() - this.lastRefusalAt < 60_000) return;
    this.lastRefusalAt = performance.now();
    this.services.events.report('Shared state in Redis could not be used', error);
  }

  private get host(): Host {
    return new Host(this.services, undefined);
  }
}
