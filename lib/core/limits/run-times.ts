import type { Context } from '../context.js';
import { isTimeout } from '../failure/causes.js';
import { isSendersDeadline } from '../propagation/request-scope.js';
import type { Next } from '../strategy.js';
import type { Clock } from '../time/clock.js';

const KEPT = 64;
/** A call is hopeless if it has less time than each of the latest few took; three are enough to tell. */
const LATEST = 8;
const FEWEST = 3;
/** An overload is taken to last for this many timeouts after the last call that it cost. */
const OVERLOAD_LASTS = 5;
/** After so long without a new sample, the old ones are dropped. */
const STALE_AFTER = 60_000;
/** Further operations share one set of samples, which bounds the memory. */
const MOST_OPERATIONS = 50;

/**
 * In an overload, the share of the newest call's chance to finish that an older one needs. It is
 * lower with few calls behind, as refusing may then leave a permit unused. Chosen by simulation.
 */
const fairShare = (callsBehind: number): number => 0.97 - 0.4 / Math.max(1, callsBehind) ** 2;

/** A queued call's place, when a permit comes free. */
export interface QueuePlace {
  readonly waited: number;
  /** How much longer it has waited than the newest call of its priority. */
  readonly lead: number;
  readonly callsBehind: number;
}

/** How long the latest calls of one operation took. */
class Samples {
  /** Oldest first. */
  readonly times: number[] = [];
  addedAt = -Infinity;
  /** When a call last timed out, or was refused for lack of time. */
  lossAt = -Infinity;

  add(ms: number, now: number): void {
    if (now - this.addedAt > STALE_AFTER + ms) this.times.length = 0;
    if (this.times.push(ms) > KEPT) this.times.shift();
    this.addedAt = now;
  }

  countBelow(ms: number): number {
    return this.times.reduce((count, time) => count + Number(time < ms), 0);
  }
}

/**
 * Learns how long calls take once they have a permit, to tell which queued ones can still finish.
 * In an overload, a first-in, first-out queue would otherwise start every call just before its
 * timeout, and the dependency would do nothing but work that is abandoned.
 */
export class RunTimes {
  /** By operation, since a quick method and a slow one may share a queue. */
  private readonly byOperation = new Map<string | undefined, Samples>();

  constructor(private readonly clock: Clock) {}

  measure(next: Next, context: Context): Promise<unknown> {
    const startedAt = this.clock.now();
    const work = next(context);
    work.then(
      () => this.record(context, startedAt, true),
      () => this.record(context, startedAt, false),
    );
    return work;
  }

  /** Whether a queued call is worth its permit. */
  canFinish(context: Context, { waited, lead, callsBehind }: QueuePlace): boolean {
    const left = context.timeLeft();
    if (left === Infinity) return true;
    const now = this.clock.now();
    const samples = this.samplesOf(context);
    const { times, addedAt, lossAt } = samples;
    // If no call has ended for a whole timeout, this one is the trial that shows how things stand.
    if (times.length < FEWEST || now - addedAt > waited + left) return left > 0;

    const hopeless = left <= Math.min(...times.slice(-LATEST));
    // While calls are being lost anyway, a permit is better spent on one that is likely to finish.
    const overloaded = now - lossAt < OVERLOAD_LASTS * (waited + left);
    const unlikely =
      overloaded &&
      samples.countBelow(left) < fairShare(callsBehind) * samples.countBelow(left + lead);
    if (hopeless || unlikely) samples.lossAt = now;
    return !hopeless && !unlikely;
  }

  private record(context: Context, startedAt: number, succeeded: boolean): void {
    const timedOut = isTimeout(context.reason) && !isSendersDeadline(context.reason);
    // A call that its caller cut short says nothing about how long calls take.
    if (context.aborted && !timedOut && !succeeded) return;
    const now = this.clock.now();
    const samples = this.samplesOf(context);
    const ms = now - startedAt;
    if (timedOut) samples.lossAt = now;
    // Work that stopped at its timeout needed more time than it had. Guess twice as much.
    samples.add(timedOut && !succeeded ? Math.max(2 * ms, samples.times.at(-1) ?? 0) : ms, now);
  }

  private samplesOf({ operationKey }: Context): Samples {
    const { byOperation } = this;
    const key =
      byOperation.size < MOST_OPERATIONS || byOperation.has(operationKey)
        ? operationKey
        : undefined;
    let samples = byOperation.get(key);
    if (!samples) byOperation.set(key, (samples = new Samples()));
    return samples;
  }
}
