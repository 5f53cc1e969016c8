import { errorsIn } from '../../core/failure/causes.js';
import { causeChain } from '../../core/failure/failure.js';
import type { Clock } from '../../core/time/clock.js';
import type { Ticket } from './circuit.js';

/** The trial calls of one half-open period. */
export class Probes {
  passed = 0;
  /** The probe whose synchronous part is running. A call that arrives now is made by it. */
  entering: Ticket | undefined = undefined;
  /** The errors with which calls were refused in this period, and the probes known to have made such a call. */
  private readonly refused = new WeakSet<object>();
  /** The probes that hold a place, and when each must give it up. */
  private readonly running = new Map<Ticket, number>();
  private readonly started = new WeakSet<Ticket>();

  /** @param spare Places beyond `halfOpenProbes`, for calls that probes make through this circuit. */
  constructor(
    private readonly clock: Clock,
    public spare: number,
  ) {}

  /** Whether the ticket is a probe of this period, even one that has lost its place. */
  has(ticket: Ticket): boolean {
    return this.started.has(ticket);
  }

  /** With no probe running there is always room, even if a reload has lowered the number. */
  hasRoom(allowance: number): boolean {
    const running = this.countRunning();
    return running === 0 || running + this.passed < allowance + this.spare;
  }

  /** Whether a running probe's nested call would find one of the spare places. */
  hasSpareRoom(): boolean {
    const running = this.countRunning();
    return running > 0 && running <= this.spare;
  }

  start(timeout: number): Ticket {
    const ticket = {};
    this.started.add(ticket);
    this.running.set(ticket, this.clock.now() + timeout);
    return ticket;
  }

  /**
   * Counts a success, also of a probe that has lost its place. Otherwise a dependency that is slower
   * than `probeTimeout` could never close its circuit. Returns whether it counted.
   */
  pass(ticket: Ticket): boolean {
    if (!this.started.delete(ticket)) return false;
    this.running.delete(ticket);
    this.passed++;
    return true;
  }

  /** Returns whether the ticket held a place. */
  release(ticket: Ticket): boolean {
    return this.running.delete(ticket);
  }

  noteRefusal(error: object): void {
    this.refused.add(error);
    if (this.entering) this.refused.add(this.entering);
  }

  /**
   * A failed probe whose nested call through this circuit was refused was holding the place that the
   * call needed. Every later probe would too, so one more place is opened.
   */
  noteIfNested(ticket: Ticket, error: unknown): boolean {
    if (!this.has(ticket)) return false;
    // `Promise.any` lists its errors.
    const links = [error, ...errorsIn(error)].flatMap((it) => [...causeChain(it)]);
    const nested = [ticket, ...links].some((it) => this.refused.has(it));
    if (nested) this.spare++;
    return nested;
  }

  private countRunning(): number {
    const now = this.clock.now();
    for (const [ticket, expiresAt] of this.running)
      if (expiresAt <= now) this.running.delete(ticket);
    return this.running.size;
  }
}
