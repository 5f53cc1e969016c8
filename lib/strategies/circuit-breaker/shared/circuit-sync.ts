import type { Context } from '../../../core/context.js';
import type { Outcome } from '../../../core/outcome.js';
import type { NewBreak } from '../../../core/store/circuits.js';
import type { Circuit } from '../circuit.js';
import type { Mirror, MirrorListener } from './mirror.js';

/** The call on this replica that caused a change of state. */
export interface Cause {
  readonly context: Context;
  readonly outcome?: Outcome;
}

/**
 * Keeps a local circuit and the fleet's in step. A local change takes effect at once and is then
 * offered to the store; whatever the store holds after that, the local circuit follows. A break
 * that began on this replica's own counts is not offered until `share`.
 */
export class CircuitSync implements MirrorListener {
  /** While the circuit is in a break of its own: the closed phase that this break ended. */
  aloneSince: object | undefined = undefined;
  /** The local phase that matches the fleet's state. Any other is a change to publish. */
  private agreed: object | undefined;
  /** The epoch of the fleet's break that the local circuit is in, if any. */
  private epoch: number | undefined = undefined;
  /** The fleet's version when the local circuit diverged from it. */
  private seen: number | undefined = undefined;
  /** The break is to be published even if it is over, so that the fleet probes as one. */
  private binding = false;
  /** An open phase whose `breakDuration` function has yet to answer. */
  private undecided: object | undefined = undefined;
  private publishing = 0;
  private requests = 0;
  private left = false;

  constructor(
    private readonly circuit: Circuit,
    private readonly mirror: Mirror,
    private readonly name: string,
  ) {
    this.agreed = circuit.phase.state === 'closed' ? circuit.phase : undefined;
    mirror.join(name, this);
  }

  /** False while the local circuit has an unpublished change or has left, and so decides alone. */
  get inStep(): boolean {
    return this.agreed === this.circuit.phase && !this.left;
  }

  notice(): void {
    const { circuit } = this;
    // The store is back. A break of its own that began and ran out meanwhile ends with the outage.
    const isBack = this.aloneSince && this.mirror.unpublished.delete(this);
    if (isBack && circuit.phase.state === 'open' && circuit.state !== 'open') this.follow();
    // Wait for the reply to our own request: its broadcast may come first, but lacks the `Cause`.
    if (this.requests === 0) this.reconcile();
  }

  cleared(): void {
    const { circuit } = this;
    const isAlone = this.aloneSince && circuit.phase.state !== 'isolated';
    if (!this.inStep && !isAlone) return;
    this.mirror.outbox.isSuspect = false;
    circuit.close();
    this.agree(undefined);
  }

  forgotten(seen: number): void {
    if (this.circuit.phase.state === 'closed' || this.aloneSince) return;
    this.agreed = undefined;
    this.seen ??= seen;
    this.binding = true;
  }

  /** The circuit has just opened on its own counts. It probes and closes by itself. */
  goAlone(closedPhase: object, inOutage: boolean): void {
    if (inOutage) this.mirror.unpublished.add(this);
    this.aloneSince = closedPhase;
  }

  /** Makes that break the fleet's. */
  share(): void {
    this.aloneSince = undefined;
    this.binding = true;
    this.reconcile();
  }

  /** Publishes the break that `opening` has just begun, once its length is known. */
  async opened(opening: Promise<void>): Promise<void> {
    const phase = (this.undecided = this.circuit.phase);
    if (!this.aloneSince) this.diverge();
    try {
      await opening;
    } finally {
      if (this.undecided === phase) this.undecided = undefined;
      this.reconcile();
    }
  }

  /** Publishes a manual close. */
  closed(window: number): void {
    this.mirror.outbox.isSuspect = false;
    this.aloneSince = undefined;
    if (!this.left) void this.publish(this.mirror.clear(window));
  }

  /**
   * Waits for a request about a probe, and follows its result. Gives whether the store answered.
   */
  async after(request: Promise<void>, cause?: Cause): Promise<boolean> {
    this.requests++;
    const answered = await succeeds(request);
    this.requests--;
    this.reconcile(cause);
    return answered;
  }

  leave(): void {
    this.left = true;
    this.mirror.leave(this.name, this);
  }

  reconcile(cause?: Cause): void {
    const { circuit, mirror, name } = this;
    const { phase } = circuit;
    if (this.left || phase.state === 'isolated' || phase === this.undecided) return;
    if (this.inStep) return this.follow(cause);
    if (this.aloneSince && phase.state !== 'closed') {
      const fleet = mirror.breaks.get(name);
      if (fleet && fleet.epoch !== this.epoch) this.follow(cause);
      return;
    }

    this.aloneSince = undefined;
    this.diverge();
    if (this.publishing > 0 || !mirror.loaded) return;
    const state = circuit.currentBreak();
    if (!this.isNews(state)) return this.follow(cause);
    const seen = this.seen ?? mirror.version;
    void this.publish(mirror.change((board) => board.set(seen, name, state)));
  }

  private isNews(state: NewBreak | undefined): boolean {
    const fleet = this.mirror.breaks.get(this.name);
    if (!state) return fleet !== undefined && fleet.epoch === this.epoch;
    if (fleet && fleet.epoch !== this.epoch) return false;
    // A break that began and ended during an outage is no reason to open other replicas' circuits.
    return state.wait > 0 || (this.binding && !fleet);
  }

  private diverge(): void {
    const { mirror } = this;
    mirror.unpublished.add(this);
    if (mirror.loaded) this.seen ??= mirror.version;
  }

  private async publish(request: Promise<void>): Promise<void> {
    const { phase } = this.circuit;
    this.diverge();
    this.publishing++;
    const answered = await succeeds(request);
    this.publishing--;
    if (!answered || this.left) return;
    if (this.circuit.phase === phase) return this.follow();
    // The circuit changed again during the request. Publish that on top of the new version.
    this.seen = undefined;
    this.epoch = this.mirror.breaks.get(this.name)?.epoch;
    this.reconcile();
  }

  private follow(cause?: Cause): void {
    const { circuit, inStep, aloneSince } = this;
    const fleet = this.mirror.breaks.get(this.name);
    const { state } = circuit.phase;
    // Call `agree` before each announcement, since an event listener may call the pipeline.
    if (!fleet) {
      if (state === 'closed') return this.agree(undefined);
      // Without an outcome, it was another replica's probe that passed.
      if (this.epoch !== undefined) this.mirror.outbox.isSuspect = !cause?.outcome;
      circuit.close({ silent: true });
      this.agree(undefined);
      return circuit.announceClosed(false, cause?.outcome, cause?.outcome && cause.context);
    }
    if (!inStep || fleet.epoch !== this.epoch) {
      circuit.adopt(fleet, fleet.halfOpen ? -Infinity : fleet.readyAt);
      this.agree(fleet.epoch);
      const isNews = inStep || state === 'closed' || (aloneSince && state === 'half-open');
      if (isNews) circuit.announceOpened(fleet.duration, false);
    }
    if (fleet.halfOpen && circuit.halfOpen()) {
      this.agree(fleet.epoch);
      if (inStep || aloneSince || state !== 'half-open') circuit.announceHalfOpened(cause?.context);
    }
  }

  private agree(epoch: number | undefined): void {
    this.agreed = this.circuit.phase;
    this.epoch = epoch;
    this.seen = undefined;
    this.binding = false;
    this.aloneSince = undefined;
    this.mirror.unpublished.delete(this);
  }
}

function succeeds(request: Promise<void>): Promise<boolean> {
  return request.then(
    () => true,
    () => false,
  );
}
