import { Cancellation } from '../../core/cancellation/cancellation.js';
import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import { outcomeOf } from '../../core/outcome.js';
import { allowsReentry, findHeld, Guests, holding } from '../../core/propagation/holdings.js';
import { CallKeys } from '../../core/results/call-keys.js';
import { isStreamableFile, retain } from '../../core/results/release.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { dedupeSchema, type DedupeSettings } from './dedupe.options.js';

/** One run that several callers wait for. No single caller's signal or timeout aborts it. */
class Flight extends Cancellation {
  callers = 0;
  private fileTaken = false;
  readonly result: Promise<unknown>;
  /** The waiting callers. A `then` on `result` cannot be removed, and would leak those who left. */
  readonly seats = new Set<Seat>();
  /** Present where calls inside calls use what those hold. */
  readonly guests: Guests | undefined;

  constructor(
    next: Next<Context>,
    context: Context,
    keys: CallKeys,
    private readonly onEnd: () => void,
  ) {
    super(undefined);
    this.guests = allowsReentry(context) ? new Guests() : undefined;
    const inner = context.call.nesting ? holding(context, this, this.guests) : context;
    this.result = this.run(next, inner.under(this)).then((result) => {
      // Only one of the callers will be given a file.
      if (isStreamableFile(result)) return result;
      keys.check(result);
      return this.callers > 1 ? retain(result) : result;
    });
    const land = (): void => this.seats.forEach((seat) => seat.settle?.(this.result));
    this.result.then(land, land);
  }

  override noteWait(start: number, end: number): void {
    for (const seat of this.seats) seat.noteWait(start, end);
  }

  /** Lets the flight use what a later caller holds, and tells that caller's call of spent retries. */
  host(guest: Context, landing: Promise<unknown>): void {
    const own = this.context?.call.nesting;
    const { nesting } = guest.call;
    if (!own || !nesting?.around) return;
    this.guests?.join(guest);
    void outcomeOf(landing).then((outcome) => {
      this.guests?.leave(guest);
      nesting.retriesSpent ||= own.retriesSpent || own.isSpent(outcome);
    });
  }

  /** Whether the result is a `StreamableFile`, which can be sent once, and another caller has it. */
  isSpent(result: unknown): boolean {
    if (!isStreamableFile(result)) return false;
    const spent = this.fileTaken;
    this.fileTaken = true;
    return spent;
  }

  /** It has for as long as its most patient caller. One that cannot be aborted has no seat. */
  protected override timeToDeadline(): number {
    if (this.seats.size === 0 || this.seats.size < this.callers) return Infinity;
    let most = 0;
    for (const seat of this.seats) most = Math.max(most, seat.timeLeft());
    return most;
  }

  protected override end(): void {
    super.end();
    this.onEnd();
  }
}

/** One caller's wait for a flight. The last to leave aborts it. */
class Seat extends Cancellation {
  settle: ((result: Promise<unknown>) => void) | undefined = undefined;

  constructor(
    private readonly flight: Flight,
    caller: Cancellation,
  ) {
    super(caller);
  }

  wait(context: Context): Promise<unknown> {
    this.flight.seats.add(this);
    return this.run(() => new Promise((resolve) => (this.settle = resolve)), context);
  }

  override abort(reason: unknown): void {
    super.abort(reason);
    if (--this.flight.callers === 0) this.flight.abort(reason);
    this.flight.seats.delete(this);
    if (this.flight.queued) this.markQueued();
  }
}

class Dedupe implements StrategyInstance {
  private readonly flights: Map<string, Flight>;
  private readonly keys: CallKeys;

  constructor(
    private readonly settings: DedupeSettings,
    host: Host,
    previous: Dedupe | undefined,
  ) {
    this.keys = new CallKeys('dedupe', settings.key, host);
    this.flights =
      previous && previous.settings.key === settings.key
        ? previous.flights
        : new Map<string, Flight>();
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    return this.keys.withKey(context, (key) => {
      const running = this.flights.get(key);
      // A call that the flight itself makes would wait for its own result.
      if (running?.guests && findHeld(context, (_, owner) => owner === running))
        return next(context);
      const flight = running ?? this.takeOff(key, next, context);
      flight.callers++;
      const { cancellation } = context;
      const landing = cancellation ? new Seat(flight, cancellation).wait(context) : flight.result;
      running?.host(context, landing);
      return landing.then((result) => (flight.isSpent(result) ? next(context) : result));
    });
  }

  private takeOff(key: string, next: Next<Context>, context: Context): Flight {
    const flight = new Flight(next, context, this.keys, () => this.flights.delete(key));
    this.flights.set(key, flight);
    return flight;
  }
}

export const dedupe = strategyType({
  kind: 'dedupe',
  name: 'Dedupe',
  schema: dedupeSchema,
  traitsFor: ({ key }) => ({ reusesResults: true, needsKey: !key }),
  create: (settings, host, previous: Dedupe | undefined) => new Dedupe(settings, host, previous),
});
