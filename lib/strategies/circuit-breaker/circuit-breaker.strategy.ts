import type { Context } from '../../core/context.js';
import { isTimeout } from '../../core/failure/causes.js';
import { FailureTest, isRefusal } from '../../core/failure/failure.js';
import type { Host } from '../../core/host.js';
import { letPass } from '../../core/limits/observing.js';
import { allowsReentry, findHeld, holding } from '../../core/limits/reentry.js';
import {
  failure,
  type Outcome,
  outcomeOf,
  rejection,
  success,
  unwrap,
} from '../../core/outcome.js';
import { stateId } from '../../core/store/store.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { type Awaitable, isThenable } from '../../core/util/values.js';
import { Admission, timedOutByQueueing } from './admission.js';
import { Circuit, type Ticket } from './circuit.js';
import type { CircuitBreakerSettings } from './circuit-breaker.options.js';
import type { Probes } from './probes.js';
import { type Place, SettleOrder } from './settle-order.js';
import { SharedCircuit } from './shared/shared-circuit.js';

/** What an outcome counts as. */
type Count = 'success' | 'failure' | 'neither';

/** Lets calls through the circuit, and tells it how they went. */
export class CircuitBreaker implements StrategyInstance {
  readonly circuit: Circuit | SharedCircuit;
  private readonly local: Circuit;
  private readonly shared: SharedCircuit | undefined;
  private readonly failures: FailureTest;
  private order: SettleOrder | undefined = undefined;

  constructor(
    private readonly settings: CircuitBreakerSettings,
    private readonly host: Host,
    previous: CircuitBreaker | undefined,
  ) {
    this.failures = new FailureTest(settings, 'count');
    this.local = previous?.local.reconfigure(settings, host) ?? new Circuit(settings, host);
    this.shared = previous?.handOver(settings, host);
    if (settings.shared) this.shared ??= new SharedCircuit(this.local, settings, host);
    this.circuit = this.shared ?? this.local;
    settings.manualControl?.attach(this.circuit);
  }

  execute(next: Next, context: Context): Promise<unknown> {
    const probe = this.probeAround(context);
    if (probe) return this.insideProbe(probe, next, context);
    const ticket = this.circuit.admit(context);
    return ticket ? this.run(ticket, next, context) : this.withoutTicket(next, context);
  }

  retention(): Retention {
    return this.local.retention();
  }

  dispose(): void {
    this.settings.manualControl?.detach(this.circuit);
    this.shared?.dispose();
    this.local.dispose();
  }

  /** Gives the shared circuit to the breaker that a reload puts in this one's place, if it fits. */
  private handOver(settings: CircuitBreakerSettings, host: Host): SharedCircuit | undefined {
    const { shared } = this;
    this.settings.manualControl?.detach(this.circuit);
    if (shared && settings.shared && stateId(host.stateKey) === stateId(this.host.stateKey)) {
      shared.settings = settings;
      return shared;
    }
    shared?.dispose();
    return undefined;
  }

  private probeAround(context: Context): Ticket | undefined {
    const { phase } = this.local;
    if (phase.state !== 'half-open') return undefined;
    return findHeld(context, (_, owner) => owner === phase.probes);
  }

  /** A call that a probe makes is part of that probe. It can fail it, but only the whole passes. */
  private async insideProbe(probe: Ticket, next: Next, context: Context): Promise<unknown> {
    const admission = new Admission(this.circuit, probe, this.host, context.cancellation);
    const outcome = await outcomeOf(admission.run(next, context.under(admission)));
    try {
      const counted = await this.judge(probe, outcome, context, admission);
      if (counted === 'failure') await this.circuit.failed(probe, outcome, context);
      context.throwIfAborted();
    } catch (error) {
      context.discard(outcome);
      throw error;
    }
    return unwrap(outcome);
  }

  private withoutTicket(next: Next, context: Context): Promise<unknown> {
    const claim = this.shared?.claim(context);
    return claim ? this.probe(claim, next, context) : this.refuse(next, context);
  }

  private refuse(next: Next, context: Context): Promise<unknown> {
    if (this.settings.observeOnly && this.circuit.state !== 'isolated')
      return letPass('CIRCUIT_OPEN', this.host, next, context);
    return rejection(this.host.refuse(this.circuit.refusal(), context));
  }

  private async probe(
    claim: Promise<Ticket | undefined>,
    next: Next,
    context: Context,
  ): Promise<unknown> {
    const ticket = await claim;
    // The dependency was never called, so not even a timeout counts against it.
    if (ticket && context.aborted) this.circuit.release(ticket);
    context.throwIfAborted();
    return ticket ? this.run(ticket, next, context) : this.refuse(next, context);
  }

  private run(ticket: Ticket, next: Next, context: Context): Promise<unknown> {
    const admission = this.admissionFor(ticket, context);
    const { phase } = this.local;
    const work =
      phase.state === 'half-open'
        ? enterAsProbe(phase.probes, ticket, admission, next, context)
        : enter(admission, next, context);
    return work.then(
      (result) => {
        const outcome = success(result);
        if (admission?.wasSlow || this.order?.isEmpty === false || !this.failures.passes(result)) {
          return this.record(ticket, outcome, context, admission);
        }
        return this.succeeded(ticket, outcome, context)?.then(() => result) ?? result;
      },
      (error: unknown) => this.record(ticket, failure(error), context, admission),
    );
  }

  /** A call that cannot be aborted, queued or found slow needs none, and is spared the cost. */
  private admissionFor(ticket: Ticket, { cancellation, mayQueue }: Context): Admission | undefined {
    const { slowCallDuration } = this.settings;
    if (!cancellation && !slowCallDuration && !mayQueue) return undefined;
    const admission = new Admission(this.circuit, ticket, this.host, cancellation);
    admission.slowAt = slowCallDuration && this.host.clock.now() + slowCallDuration;
    return admission;
  }

  /** Judges and counts without a pause unless `shouldHandle` is async, so that the order is kept. */
  private async record(
    ticket: Ticket,
    outcome: Outcome,
    context: Context,
    admission: Admission | undefined,
  ): Promise<unknown> {
    const slow = admission?.wasSlow ?? false;
    let place: Place | undefined;
    try {
      const judging = this.judge(ticket, outcome, context, admission);
      const mustWait = isThenable(judging) || this.order?.isEmpty === false;
      // Probes are few, and must free their places at once.
      if (mustWait && ticket === this.local.phase)
        place = (this.order ??= new SettleOrder(this.host)).join();
      const judged = isThenable(judging) ? await judging : judging;
      const counted = slow && judged === 'success' ? 'failure' : judged;
      const count = (): Promise<void> | void => this.count(counted, ticket, outcome, context);
      await (place ? this.order?.count(place, context, count) : count());
      context.throwIfAborted();
    } catch (error) {
      if (place && !place.count) this.order?.leave(place);
      this.circuit.release(ticket);
      context.discard(outcome);
      throw error;
    }
    return unwrap(outcome);
  }

  private judge(
    ticket: Ticket,
    settled: Outcome,
    context: Context,
    admission: Admission | undefined,
  ): Awaitable<Count> {
    const aborted = !settled.ok && context.aborted;
    const outcome = aborted ? failure(context.reason) : settled;
    if (context.isInconclusive(outcome)) return 'neither';
    if (!outcome.ok) {
      const { error } = outcome;
      if (aborted && !isTimeout(error)) return 'neither';
      if (timedOutByQueueing(error, admission)) return 'neither';
      if (this.local.noteIfNested(ticket, error)) return 'neither';
    }
    // Any other unhandled error shows that the dependency answered.
    const otherwise = !outcome.ok && isRefusal(outcome.error) ? 'neither' : 'success';
    const countIf = (handled: boolean): Count => (handled ? 'failure' : otherwise);
    const handled = this.failures.handles(outcome, context);
    return isThenable(handled) ? handled.then(countIf) : countIf(handled);
  }

  private count(
    counted: Count,
    ticket: Ticket,
    outcome: Outcome,
    context: Context,
  ): Promise<void> | void {
    if (counted === 'neither') return void this.circuit.release(ticket);
    if (counted === 'failure') return this.circuit.failed(ticket, outcome, context);
    return this.succeeded(ticket, outcome, context);
  }

  /** A probe is judged by its first item alone, so that a long stream keeps no circuit half-open. */
  private succeeded(ticket: Ticket, outcome: Outcome, context: Context): Promise<void> | undefined {
    const counting = this.circuit.succeeded(ticket, outcome, context);
    if (context.streams && ticket === this.local.phase) this.follow(ticket, context);
    return counting;
  }

  private follow(ticket: Ticket, context: Context): void {
    const ended = async (failed: Outcome | undefined): Promise<void> => {
      if (!failed) return this.local.completed(ticket);
      const judging = this.judge(ticket, failed, context, undefined);
      const counted = isThenable(judging) ? await judging : judging;
      if (counted === 'success') this.local.completed(ticket);
      if (counted === 'failure') await this.circuit.failed(ticket, failed, context, true);
    };
    if (!context.followStream({ ended })) this.local.completed(ticket);
  }
}

/** An admission stops waiting on an abort: work that ignores it must not hold a probe's place. */
function enter(admission: Admission | undefined, next: Next, context: Context): Promise<unknown> {
  return admission ? admission.run(next, context.under(admission)) : next(context);
}

/** Lets the calls that a probe makes be known as its own. */
function enterAsProbe(
  probes: Probes,
  ticket: Ticket,
  admission: Admission | undefined,
  next: Next,
  context: Context,
): Promise<unknown> {
  const outer = probes.entering;
  const sharesProbe = probes.has(ticket) && allowsReentry(context);
  probes.entering = ticket;
  const work = enter(admission, next, sharesProbe ? holding(context, probes, ticket) : context);
  probes.entering = outer;
  return work;
}
