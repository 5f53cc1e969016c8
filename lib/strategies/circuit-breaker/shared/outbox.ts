import { AsyncResource } from 'node:async_hooks';
import type { Context } from '../../../core/context.js';
import type { Outcome } from '../../../core/outcome.js';
import type { Batch, Pooled } from '../../../core/store/circuits.js';
import { type Clock, scheduleInBackground } from '../../../core/time/clock.js';
import type { CircuitBreakerSettings } from '../circuit-breaker.options.js';

const BATCH_INTERVAL = 100;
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
  /** The tally takes no more calls. The sender must drop it, or it would keep a request alive. */
  sealed(tally: Tally): void;
  /** False for counts from before a change of state. */
  isCurrent(tally: Tally): boolean;
  /** Opens the circuit, because the fleet's counts have reached the threshold. */
  trip(failure: Failure, counts: Pooled): void;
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

  failed(outcome: Outcome, context: Context): void {
    if (this.leading === this.total) this.leading++;
    this.total++;
    this.failures++;
    this.trailing++;
    this.lastFailure = { outcome, context, scope: new AsyncResource('ResilienceFailure') };
  }
}

type Send = (window: number, batches: readonly Batch[]) => Promise<(Pooled | undefined)[]>;

/** Sends one breaker's tallies together, and judges the fleet's counts that come back. */
export class Outbox {
  private readonly waiting = new Set<Tally>();
  private cancelTimer: (() => void) | undefined = undefined;
  private closed = false;

  constructor(
    private readonly clock: Clock,
    private readonly send: Send,
  ) {}

  add(tally: Tally): Tally {
    if (this.closed) return tally;
    this.waiting.add(tally);
    this.cancelTimer ??= scheduleInBackground(this.clock, () => void this.flush(), BATCH_INTERVAL);
    return tally;
  }

  close(): Promise<void> {
    this.closed = true;
    this.cancelTimer?.();
    return this.flush();
  }

  private async flush(): Promise<void> {
    const tallies: Tally[] = [];
    for (const tally of this.waiting) {
      tally.sender.sealed(tally);
      if (tally.sender.isCurrent(tally)) tallies.push(tally);
    }
    this.waiting.clear();
    this.cancelTimer = undefined;
    const requests: Promise<void>[] = [];
    while (tallies.length > 0) requests.push(this.deliver(tallies.splice(0, BATCHES_PER_REQUEST)));
    // Counts that do not arrive are not sent again: by then they would be stale.
    await Promise.allSettled(requests);
  }

  private async deliver(tallies: readonly Tally[]): Promise<void> {
    const pooled = await this.send((tallies[0] as Tally).sender.settings.samplingDuration, tallies);
    tallies.forEach((tally, index) => this.judge(tally, pooled[index]));
  }

  private judge(tally: Tally, counts: Pooled | undefined): void {
    const { sender, lastFailure } = tally;
    if (!counts || !lastFailure || !sender.isCurrent(tally)) return;
    const { consecutiveFailures, minimumThroughput, failureRatio } = sender.settings;
    const { total, failures, streak } = counts;
    if (consecutiveFailures !== undefined) {
      if (streak < consecutiveFailures) return;
      return sender.trip(lastFailure, { total: streak, failures: streak, streak });
    }
    if (failures / Math.max(total, minimumThroughput) < failureRatio) return;
    if (total >= minimumThroughput) return sender.trip(lastFailure, counts);
    // Only `minimumThroughput` is unmet, and other replicas may have unsent calls. Check once more,
    // with an empty tally.
    if (tally.total > 0) this.add(new Tally(sender, tally.phase)).lastFailure = lastFailure;
  }
}
