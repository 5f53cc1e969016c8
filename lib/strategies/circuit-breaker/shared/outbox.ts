import { AsyncResource } from 'node:async_hooks';
import type { Context } from '../../../core/context.js';
import type { Outcome } from '../../../core/outcome.js';
import type { Batch, Pooled } from '../../../core/store/circuits.js';
import type { Peers, Span } from '../../../core/store/peers.js';
import { type Clock, scheduleInBackground } from '../../../core/time/clock.js';
import { detached } from '../../../core/util/detached.js';
import type { CircuitBreakerSettings } from '../circuit-breaker.options.js';
import { type Contribution, type Counts, weigh } from './evidence.js';

const BATCH_INTERVAL = 100;
/** Keeps a flood of new partitions from making a request each. */
const BETWEEN_GREETINGS = 10;
/** Keeps each script short, since Redis runs nothing else meanwhile. */
const BATCHES_PER_REQUEST = 100;

export interface Failure {
  readonly outcome: Outcome;
  readonly context: Context;
  /** The failed call's async context, for the callbacks if it turns out to open the circuit. */
  readonly scope: AsyncResource;
}

export interface Sender {
  readonly name: string;
  readonly settings: CircuitBreakerSettings;
  readonly contribution: Contribution;
  /** The tally takes no more calls. The sender must drop it, or it would keep a request alive. */
  sealed(tally: Tally): void;
  /** False for counts from before a change of state, other than a break that they began here. */
  isCurrent(tally: Tally): boolean;
  /** Whether these counts began such a break. */
  hasTripped(tally: Tally): boolean;
  openFleet(tally: Tally, failure: Failure, counts: Counts): void;
}

/** Counts the calls through one closed circuit that have not yet been sent to the store. */
export class Tally implements Batch {
  readonly name: string;
  total = 0;
  failures = 0;
  leading = 0;
  trailing = 0;
  lastFailure: Failure | undefined = undefined;

  /** @param phase The closed phase that let its calls in. */
  constructor(
    readonly sender: Sender,
    readonly phase: object,
  ) {
    this.name = sender.name;
  }

  succeeded(): void {
    this.total++;
    this.trailing = 0;
  }

  /** @param isCounted The call is in the total already, as a stream is from its first item. */
  failed(outcome: Outcome, context: Context, isCounted: boolean): void {
    if (this.leading === this.total) this.leading++;
    if (!isCounted) this.total++;
    this.failures++;
    this.trailing++;
    this.lastFailure = { outcome, context, scope: new AsyncResource('ResilienceFailure') };
  }
}

type Send = (span: Span, batches: readonly Batch[]) => Promise<(Pooled | undefined)[]>;

/** Sends one breaker's tallies together, and judges the fleet's counts that come back. */
export class Outbox {
  /**
   * Another replica's calls have gone well where this one's failed, and none has succeeded here
   * since, in any partition. Its word alone then opens no circuit of the fleet.
   */
  isSuspect = false;
  private readonly waiting = new Set<Tally>();
  private cancelTimer: (() => void) | undefined = undefined;
  private closed = false;
  private hurried = false;
  private greetedAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly peers: Peers,
    private readonly send: Send,
  ) {}

  add(tally: Tally): Tally {
    if (this.closed) return tally;
    this.waiting.add(tally);
    this.cancelTimer ??= scheduleInBackground(this.clock, () => void this.flush(), BATCH_INTERVAL);
    return tally;
  }

  /** Sends a circuit's first success now, so that a failing replica does not think itself alone. */
  greet(now: number): void {
    if (this.peers.count === 1 || now - this.greetedAt < BETWEEN_GREETINGS) return;
    this.greetedAt = now;
    this.hurry();
  }

  /** Sends the tallies now, since one has opened a circuit and the fleet may need to know. */
  hurry(): void {
    if (this.hurried) return;
    this.hurried = true;
    void detached(() => Promise.resolve().then(() => this.flush()));
  }

  close(): Promise<void> {
    this.closed = true;
    return this.flush();
  }

  private async flush(): Promise<void> {
    const tallies: Tally[] = [];
    for (const tally of this.waiting) {
      tally.sender.sealed(tally);
      if (tally.sender.isCurrent(tally)) tallies.push(tally);
    }
    this.waiting.clear();
    this.cancelTimer?.();
    this.cancelTimer = undefined;
    this.hurried = false;
    const requests: Promise<void>[] = [];
    while (tallies.length > 0) requests.push(this.deliver(tallies.splice(0, BATCHES_PER_REQUEST)));
    // Counts that do not arrive are not sent again: by then they would be stale.
    await Promise.allSettled(requests);
  }

  private async deliver(tallies: readonly Tally[]): Promise<void> {
    const window = (tallies[0] as Tally).sender.settings.samplingDuration;
    const pooled = await this.send(
      { window, keep: this.peers.largest('samplingDuration') },
      tallies,
    );
    tallies.forEach((tally, index) => this.judge(tally, pooled[index]));
  }

  private judge(tally: Tally, pooled: Pooled | undefined): void {
    const { sender, lastFailure, total, failures, trailing } = tally;
    if (!pooled) return;
    const own = sender.contribution.add(tally, pooled);
    if (!lastFailure || !sender.isCurrent(tally)) return;
    const streak = failures === total ? pooled.streak : trailing;
    const tripped = sender.hasTripped(tally);
    const finding = weigh({ pooled, own, streak, tripped }, sender.settings);
    if (finding === 'corroborated' || (finding === 'unopposed' && !this.isSuspect)) {
      const isRun = sender.settings.consecutiveFailures !== undefined;
      return sender.openFleet(
        tally,
        lastFailure,
        isRun ? { total: streak, failures: streak } : pooled,
      );
    }
    if (tripped && finding === 'unclear') this.isSuspect = true;
    // Other replicas may have unsent calls. Check once more, with an empty tally.
    if (finding !== 'none' && total + failures > 0)
      this.add(new Tally(sender, tally.phase)).lastFailure = lastFailure;
  }
}
