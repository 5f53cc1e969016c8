import type { Context } from '../../core/context.js';
import { BrokenCircuitError, IsolatedCircuitError } from '../../core/errors.js';
import { causeChain } from '../../core/failure/failure.js';
import { statusOfResult } from '../../core/failure/response.js';
import type { Host } from '../../core/host.js';
import type { Outcome } from '../../core/outcome.js';
import { CIRCUIT_RETENTION, type NewBreak } from '../../core/store/circuits.js';
import type { CircuitHandle, CircuitState, CircuitTrip, Retention } from '../../core/strategy.js';
import { scheduleCleanUp } from '../../core/time/clock.js';
import { toMilliseconds } from '../../core/time/duration.js';
import { type CircuitBreakerSettings, DEFAULT_BREAK } from './circuit-breaker.options.js';
import { type Health, healthFor } from './health.js';
import { Probes } from './probes.js';

type Counts = Pick<Health, 'total' | 'failures'>;

interface Break {
  cause: unknown;
  duration: number;
}

type Phase =
  | { readonly state: 'closed' }
  | (Break & { readonly state: 'open'; readonly since: number })
  | (Break & { readonly state: 'half-open'; readonly probes: Probes })
  | { readonly state: 'isolated' };

/**
 * Proof of admission: the closed phase that let the call in, or its probe. A change of state makes
 * every ticket stale, so a late outcome cannot undo the change.
 */
export type Ticket = object;

const SHORTEST_PROBE_TIMEOUT = 10_000;

/** The state machine. No timer changes its state, and it outlives a reload. */
export class Circuit implements CircuitHandle {
  /** A new object for each change of state. */
  phase: Phase = { state: 'closed' };
  private health: Health;
  /** What opened the circuit, where that was not its own `health`. */
  private pooled: Counts | undefined = undefined;
  private halfOpenAttempts = 0;
  private origin: Omit<CircuitTrip, 'error' | 'nextProbeAt'> | undefined = undefined;
  /** What earlier probes have shown that nested calls need. It is kept until the circuit closes. */
  private sparePlaces = 0;
  private cancelForgetting: (() => void) | undefined = undefined;

  constructor(
    private settings: CircuitBreakerSettings,
    private host: Host,
  ) {
    this.health = healthFor(settings, host.clock);
  }

  reconfigure(settings: CircuitBreakerSettings, host: Host): this {
    this.settings = settings;
    this.host = host;
    this.health = healthFor(settings, host.clock, this.health);
    return this;
  }

  get state(): CircuitState {
    return this.phase.state === 'open' && this.breakLeft() <= 0 ? 'half-open' : this.phase.state;
  }

  get trip(): CircuitTrip | undefined {
    const { phase, origin } = this;
    if (!origin || !('cause' in phase)) return origin;
    const nextProbeAt =
      this.state === 'open' && phase.state === 'open' ? phase.since + phase.duration : Infinity;
    return { ...origin, error: phase.cause, ...(nextProbeAt < Infinity && { nextProbeAt }) };
  }

  retention(): Retention {
    const { state } = this;
    if (state === 'open') return 'busy';
    return state === 'half-open' || this.health.total > 0 ? 'recent' : 'idle';
  }

  /** Gives no ticket to a call that must be refused. */
  admit(context: Context): Ticket | undefined {
    const { phase } = this;
    if (phase.state === 'closed') return phase;
    if (phase.state !== 'open') return this.admitProbe();
    if (this.breakLeft() > 0) return undefined;

    this.halfOpen();
    const probe = this.admitProbe();
    this.announceHalfOpened(context);
    return probe;
  }

  refusal(): BrokenCircuitError {
    const { phase } = this;
    const { pipeline } = this.host;
    if (!('cause' in phase)) return new IsolatedCircuitError({ pipeline });
    const left = this.breakLeft();
    const retryAfter = left > 0 && left < Infinity ? Math.ceil(left) : undefined;
    const error = new BrokenCircuitError({ pipeline, retryAfter, cause: phase.cause });
    if (phase.state === 'half-open') phase.probes.noteRefusal(error);
    return error;
  }

  /** Whether a call that has waited since it got this ticket may still go out. */
  stillAdmits(ticket: Ticket): boolean {
    const { phase } = this;
    if (this.settings.observeOnly) return phase.state !== 'isolated';
    return phase.state === 'closed' || (phase.state === 'half-open' && phase.probes.has(ticket));
  }

  /** Whether the ticket is a probe that this circuit itself refused further in. See `Probes`. */
  noteIfNested(ticket: Ticket, error: unknown): boolean {
    const { phase } = this;
    if (phase.state !== 'half-open' || !phase.probes.noteIfNested(ticket, error)) return false;
    this.sparePlaces = phase.probes.spare;
    return true;
  }

  succeeded(ticket: Ticket, outcome: Outcome, context: Context): undefined {
    const { phase } = this;
    if (ticket === phase) return void this.health.succeeded(context.streams);
    if (phase.state !== 'half-open' || !phase.probes.pass(ticket)) return;
    if (phase.probes.passed >= this.settings.halfOpenProbes) this.closeAfter(outcome, context);
  }

  /** A stream that had succeeded with its first item has ended without a failure. */
  completed(ticket: Ticket): void {
    if (ticket === this.phase) this.health.completed();
  }

  /**
   * Rejects if a `breakDuration` function does. The circuit is open all the same.
   * @param midway It is a stream that had succeeded with its first item.
   */
  async failed(ticket: Ticket, outcome: Outcome, context: Context, midway = false): Promise<void> {
    const opens = ticket === this.phase ? this.health.failed(midway) : this.release(ticket);
    if (opens) await this.open(outcome, context);
  }

  /** Frees a probe's place without a verdict. Returns whether the ticket was a current probe. */
  release(ticket: Ticket): boolean {
    return this.phase.state === 'half-open' && this.phase.probes.release(ticket);
  }

  isolate(options?: { silent: boolean }): void {
    if (this.phase.state === 'isolated') return;
    this.phase = { state: 'isolated' };
    this.origin = { since: this.host.clock.now(), by: 'hand' };
    if (!options?.silent) this.announceOpened(Infinity, true);
  }

  close(options?: { silent: boolean }): void {
    if (options?.silent) this.phase = { state: 'closed' };
    this.closeAfter();
  }

  private closeAfter(outcome?: Outcome, context?: Context): void {
    const wasClosed = this.phase.state === 'closed';
    this.phase = { state: 'closed' };
    this.dispose();
    this.health.reset();
    this.halfOpenAttempts = this.sparePlaces = 0;
    this.pooled = this.origin = undefined;
    if (!wasClosed) this.announceClosed(!outcome, outcome, context);
  }

  async open(outcome: Outcome, context: Context, pooled = this.pooled): Promise<void> {
    this.pooled = pooled;
    const { breakDuration } = this.settings;
    this.noteOrigin('this replica', pooled ?? this.health, outcome);
    const phase: Phase = (this.phase = {
      state: 'open',
      since: this.host.clock.now(),
      cause: outcome.ok ? undefined : outcome.error,
      duration: typeof breakDuration === 'number' ? breakDuration : DEFAULT_BREAK,
    });
    try {
      // Until its stack is read, an error holds the objects in its frames, and so the request.
      for (const error of causeChain(phase.cause)) void error.stack;
      if (typeof breakDuration !== 'function') return;
      const { halfOpenAttempts } = this;
      const { total, failures: failureCount } = pooled ?? this.health;
      const failureRate = total === 0 ? 0 : Math.min(1, failureCount / total);
      const args = { context, failureRate, failureCount, halfOpenAttempts };
      phase.duration = toMilliseconds(await breakDuration(args));
    } finally {
      if (this.phase === phase) {
        this.forgetCauseAfter(phase.duration + CIRCUIT_RETENTION);
        this.announceOpened(phase.duration, false, outcome, context);
      }
    }
  }

  dispose(): void {
    this.cancelForgetting?.();
  }

  /** Ends the break, without an event. Returns false if there was none. */
  halfOpen(): boolean {
    if (this.phase.state !== 'open') return false;
    const { cause, duration } = this.phase;
    this.phase = {
      state: 'half-open',
      cause,
      duration,
      probes: new Probes(this.host.clock, this.sparePlaces),
    };
    this.halfOpenAttempts++;
    return true;
  }

  /** The break as another circuit needs it for `adopt`. */
  currentBreak(): NewBreak | undefined {
    if (!('duration' in this.phase)) return undefined;
    const { state, duration } = this.phase;
    const { total, failures } = this.pooled ?? this.health;
    const attempts = this.halfOpenAttempts - (state === 'half-open' ? 1 : 0);
    return { duration, wait: Math.max(0, this.breakLeft()), attempts, total, failures };
  }

  /** Takes over a break that was decided elsewhere, without an event. */
  adopt({ duration, attempts, total, failures }: NewBreak, endsAt: number): void {
    const cause = 'cause' in this.phase ? this.phase.cause : undefined;
    const since = duration === Infinity ? this.host.clock.now() : endsAt - duration;
    this.phase = { state: 'open', since, cause, duration };
    this.halfOpenAttempts = attempts;
    this.pooled = { total, failures };
    this.noteOrigin('the fleet', this.pooled);
  }

  probeTimeout(breakDuration: number): number {
    return this.settings.probeTimeout ?? Math.max(breakDuration, SHORTEST_PROBE_TIMEOUT);
  }

  /** Starts a probe whether or not there is room for it. */
  startProbe(): Ticket | undefined {
    const { phase } = this;
    if (phase.state !== 'half-open') return undefined;
    return phase.probes.start(this.probeTimeout(phase.duration));
  }

  announceClosed(isManual: boolean, outcome?: Outcome, context?: Context): void {
    const change = { outcome, isManual };
    this.host.emit('OnCircuitClosed', 'Information', context, change);
    void this.host.notify(this.settings.onClosed, { ...change, context });
  }

  announceHalfOpened(context: Context | undefined): void {
    this.host.emit('OnCircuitHalfOpened', 'Warning', context, {});
    void this.host.notify(this.settings.onHalfOpened, { context });
  }

  announceOpened(
    breakDuration: number,
    isManual: boolean,
    outcome?: Outcome,
    context?: Context,
  ): void {
    const change = { outcome, breakDuration, isManual };
    if (this.settings.observeOnly && !isManual)
      this.host.emit('OnCircuitOpened', 'Warning', context, { ...change, observeOnly: true });
    else this.host.emit('OnCircuitOpened', 'Error', context, change);
    void this.host.notify(this.settings.onOpened, { ...change, context });
  }

  /** A partition may never be called again, and an error often holds a whole request. */
  private forgetCauseAfter(ms: number): void {
    const { partition, clock } = this.host;
    this.dispose();
    if (partition === undefined || ms === Infinity) return;
    this.cancelForgetting = scheduleCleanUp(clock, this.forgetCause.bind(this), ms);
  }

  private forgetCause(): void {
    if ('cause' in this.phase) this.phase.cause = undefined;
  }

  private noteOrigin(by: CircuitTrip['by'], { total, failures }: Counts, outcome?: Outcome): void {
    this.origin ??= { since: this.host.clock.now(), by, counts: { total, failures } };
    if (!outcome) return;
    this.origin = {
      ...this.origin,
      status: outcome.ok ? statusOfResult(outcome.result) : undefined,
    };
  }

  private admitProbe(): Ticket | undefined {
    const { phase, settings } = this;
    const hasRoom = phase.state === 'half-open' && phase.probes.hasRoom(settings.halfOpenProbes);
    return hasRoom ? this.startProbe() : undefined;
  }

  private breakLeft(): number {
    const { phase } = this;
    return phase.state === 'open' ? phase.duration - (this.host.clock.now() - phase.since) : 0;
  }
}
