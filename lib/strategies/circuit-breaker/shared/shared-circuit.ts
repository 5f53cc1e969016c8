import type { Context } from '../../../core/context.js';
import { BrokenCircuitError } from '../../../core/errors.js';
import type { Host } from '../../../core/host.js';
import type { Outcome } from '../../../core/outcome.js';
import type { BreakRecord, ProbeReport, ProbeRequest } from '../../../core/store/circuits.js';
import type { StoreSession } from '../../../core/store/store.js';
import type { CircuitHandle, CircuitState, CircuitTrip } from '../../../core/strategy.js';
import type { Circuit, Ticket } from '../circuit.js';
import type { CircuitBreakerSettings } from '../circuit-breaker.options.js';
import { CircuitSync } from './circuit-sync.js';
import { Contribution, type Counts } from './evidence.js';
import { Mirror } from './mirror.js';
import { type Failure, type Sender, Tally } from './outbox.js';

/** For a call that `onFailure: 'allow'` lets through. Its outcome counts nowhere. */
const UNCOUNTED: Ticket = {};

/** The lease of a probe in a spare place, which the store knows nothing of. */
const NO_LEASE = '';

const LONGEST_HEAD_START = 1000;

let leasesMade = 0;

/** A local circuit that pools its counts with the fleet, and needs a lease to probe. */
export class SharedCircuit implements CircuitHandle, Sender {
  readonly name: string;
  readonly contribution = new Contribution();
  private readonly store: StoreSession;
  private readonly mirror: Mirror;
  private readonly sync: CircuitSync;
  private readonly leases = new WeakMap<Ticket, ProbeReport>();
  private tally: Tally | undefined = undefined;
  private lastSuccess: { readonly phase: Ticket; readonly at: number } | undefined = undefined;
  private claims = 0;
  /** The `attempts` of the break that this replica's latest failed probe began. */
  private failedProbe: number | undefined = undefined;
  private disposed = false;

  constructor(
    private readonly local: Circuit,
    public settings: CircuitBreakerSettings,
    private readonly host: Host,
  ) {
    this.store = host.services.store as StoreSession;
    this.mirror = Mirror.of(this.store, host.stateKey);
    this.name = this.mirror.board.nameOf(host.partition);
    this.sync = new CircuitSync(local, this.mirror, this.name);
    this.sync.reconcile();
  }

  get state(): CircuitState {
    return this.local.state;
  }

  get trip(): CircuitTrip | undefined {
    return this.local.trip;
  }

  /** Never waits. A call that gets no ticket may yet get one from `claim`. */
  admit(context: Context): Ticket | undefined {
    if (!this.store.available) return this.admitWithoutStore(context);
    const { phase } = this.local;
    if (phase.state === 'closed') return phase;
    if (!this.sync.inStep) return this.local.admit(context);
    // Spare places are this replica's own, and exist only beside one of its probes.
    const isSpare = phase.state === 'half-open' && phase.probes.hasSpareRoom();
    return isSpare ? this.startProbe(NO_LEASE) : undefined;
  }

  stillAdmits(ticket: Ticket): boolean {
    return ticket === UNCOUNTED ? this.state !== 'isolated' : this.local.stillAdmits(ticket);
  }

  /** Asks the store for a probe's lease, unless it is known here that none is free. */
  claim(context: Context): Promise<Ticket | undefined> | undefined {
    const fleet = this.mirror.breaks.get(this.name);
    if (!fleet || !this.store.available || !this.sync.inStep) return undefined;
    if (this.host.clock.now() < fleet.readyAt + this.headStart(fleet)) return undefined;
    if (this.claims >= this.settings.halfOpenProbes) return undefined;
    return this.lease(context, this.local.probeTimeout(fleet.duration));
  }

  refusal(): BrokenCircuitError {
    if (this.state !== 'closed') return this.local.refusal();
    const { pipeline } = this.host;
    const message = `The circuit of '${pipeline}' refuses calls while its store is unavailable`;
    return new BrokenCircuitError({ pipeline, message });
  }

  /**
   * Records a success. For a probe it gives a promise that waits for the store, so that the
   * caller's next call sees the result.
   */
  succeeded(ticket: Ticket, outcome: Outcome, context: Context): Promise<void> | undefined {
    const { local } = this;
    if (ticket === local.phase) this.countSuccess(ticket);
    else if (this.leases.has(ticket)) return this.passed(ticket, outcome, context);
    local.succeeded(ticket, outcome, context);
    if (!this.sync.inStep) this.sync.reconcile();
    return undefined;
  }

  async failed(ticket: Ticket, outcome: Outcome, context: Context, midway = false): Promise<void> {
    const { local } = this;
    const { phase } = local;
    // In a run of failures, one is as good as another.
    const isCounted = midway && this.settings.consecutiveFailures === undefined;
    if (ticket === phase) this.tallyOf(ticket).failed(outcome, context, isCounted);
    else if (this.wasDisplaced(ticket)) return void local.release(ticket);
    const opening = local.failed(ticket, outcome, context, midway);
    if (local.phase === phase) return opening;
    if (ticket === phase) {
      this.sync.goAlone(phase, !this.store.available);
      this.mirror.outbox.hurry();
    } else if (this.leases.has(ticket)) this.failedProbe = local.currentBreak()?.attempts;
    await this.sync.opened(opening);
  }

  release(ticket: Ticket): void {
    const probe = this.leases.get(ticket);
    if (this.local.release(ticket) && probe && probe.lease !== NO_LEASE) this.giveBack(probe);
  }

  sealed(tally: Tally): void {
    if (this.tally === tally) this.tally = undefined;
  }

  isCurrent(tally: Tally): boolean {
    return tally.phase === this.local.phase || this.hasTripped(tally);
  }

  hasTripped(tally: Tally): boolean {
    return tally.phase === this.sync.aloneSince;
  }

  openFleet(tally: Tally, { outcome, context, scope }: Failure, counts: Counts): void {
    if (this.hasTripped(tally)) return this.sync.share();
    // The call is over, so the failure of a `breakDuration` function can only be reported.
    const open = (): Promise<void> => this.sync.opened(this.local.open(outcome, context, counts));
    if (!this.disposed) scope.runInAsyncScope(() => void this.host.notify(open, { context }));
  }

  isolate(options?: { silent: boolean }): void {
    this.local.isolate(options);
  }

  close(options?: { silent: boolean }): void {
    this.local.close(options);
    this.sync.closed(this.settings.samplingDuration);
  }

  /** From now on the circuit is a local one, for the calls still in flight. */
  dispose(): void {
    this.disposed = true;
    this.sync.leave();
  }

  /** After its probe has failed, a replica lets the others go first: the fault may be its own. */
  private headStart({ attempts, duration, halfOpen }: BreakRecord): number {
    const yields = attempts === this.failedProbe && !halfOpen && this.mirror.peers.count > 1;
    return yields ? Math.min(duration / 2, LONGEST_HEAD_START) : 0;
  }

  private countSuccess(phase: Ticket): void {
    const tally = this.tallyOf(phase);
    if (tally.total === tally.failures) this.noteSuccess(phase);
    tally.succeeded();
  }

  /** Runs once for each tally. */
  private noteSuccess(phase: Ticket): void {
    const now = this.host.clock.now();
    const last = this.lastSuccess;
    const isCounted = last?.phase === phase && now - last.at < this.settings.samplingDuration / 2;
    if (!isCounted) this.mirror.outbox.greet(now);
    this.lastSuccess = { phase, at: now };
    this.mirror.outbox.isSuspect = false;
  }

  private tallyOf(phase: Ticket): Tally {
    const { tally } = this;
    if (tally?.phase === phase) return tally;
    return (this.tally = this.mirror.outbox.add(new Tally(this, phase)));
  }

  private admitWithoutStore(context: Context): Ticket | undefined {
    const { onFailure } = this.store;
    if (onFailure !== 'local') {
      return onFailure === 'allow' && this.local.phase.state !== 'isolated' ? UNCOUNTED : undefined;
    }
    return this.local.admit(context);
  }

  private async lease(context: Context, timeout: number): Promise<Ticket | undefined> {
    const lease = `${this.store.replica}.${++leasesMade}`;
    const probe = { name: this.name, lease, allowance: this.settings.halfOpenProbes };
    this.claims++;
    const request = this.mirror.change((board) => board.claim(probe, timeout));
    const answered = await this.sync.after(request, { context });
    this.claims--;
    if (!answered) return this.admitWithoutStore(context);
    if (!this.holds(probe)) return this.admit(context);

    const ticket = this.startProbe(lease);
    if (!ticket) this.giveBack(this.reportFor(lease));
    return ticket ?? this.admit(context);
  }

  private startProbe(lease: string): Ticket | undefined {
    const ticket = this.local.startProbe();
    if (ticket) this.leases.set(ticket, this.reportFor(lease));
    return ticket;
  }

  private reportFor(lease: string): ProbeReport {
    const { name, settings, mirror } = this;
    return {
      name,
      lease,
      allowance: settings.halfOpenProbes,
      epoch: mirror.breaks.get(name)?.epoch ?? 0,
    };
  }

  private async passed(ticket: Ticket, outcome: Outcome, context: Context): Promise<void> {
    const { local, sync } = this;
    const probe = this.leases.get(ticket) as ProbeReport;
    const request = this.mirror.change((board) => board.settle(probe, true));
    const answered = await sync.after(request, { outcome, context });
    if (answered && !this.disposed) return void local.release(ticket);
    local.succeeded(ticket, outcome, context);
    sync.reconcile();
  }

  private giveBack(probe: ProbeReport): void {
    // Allow a new claim at once, without waiting: it will reach the store after this request.
    const fleet = this.mirror.breaks.get(this.name);
    if (fleet && this.holds(probe)) fleet.readyAt = -Infinity;
    void this.sync.after(this.mirror.change((board) => board.settle(probe, false)));
  }

  private holds({ lease }: ProbeRequest): boolean {
    return this.mirror.breaks.get(this.name)?.probes.includes(lease) ?? false;
  }

  /** True for a probe whose lease ran out and went to another. */
  private wasDisplaced(ticket: Ticket): boolean {
    const probe = this.leases.get(ticket);
    return (
      probe !== undefined && probe.lease !== NO_LEASE && this.sync.inStep && !this.holds(probe)
    );
  }
}
