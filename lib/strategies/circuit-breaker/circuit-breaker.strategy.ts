import type { Context } from '../../core/context.js';
import { TimeoutRejectedError } from '../../core/errors.js';
import { FailureTest, isRefusal } from '../../core/failure/failure.js';
import type { Host } from '../../core/host.js';
import { failure, type Outcome, outcomeOf, success, unwrap } from '../../core/outcome.js';
import { stateId } from '../../core/store/store.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { Circuit, type Ticket } from './circuit.js';
import {
  circuitBreakerSchema,
  type CircuitBreakerSettings,
  reviewCircuitBreaker,
} from './circuit-breaker.options.js';
import { SharedCircuit } from './shared/shared-circuit.js';

type Verdict = 'success' | 'failure' | 'neither';

/** Lets calls through the circuit, and tells it how they went. */
class CircuitBreaker implements StrategyInstance {
  readonly circuit: Circuit | SharedCircuit;
  private readonly local: Circuit;
  private readonly shared: SharedCircuit | undefined;
  private readonly failures: FailureTest;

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

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    const ticket = this.circuit.admit(context);
    if (!ticket) return this.withoutTicket(next, context);

    const { slowCallDuration } = this.settings;
    const slowAt = slowCallDuration && this.host.clock.now() + slowCallDuration;
    // Work that ignores an abort may never end, and a probe must not wait for it.
    return context.untilAborted(next).then(
      (result) => {
        const outcome = success(result);
        if (slowAt || !this.failures.passes(result))
          return this.record(ticket, outcome, context, slowAt);
        void this.circuit.succeeded(ticket, outcome, context);
        return result;
      },
      (error: unknown) => this.record(ticket, failure(error), context, slowAt),
    );
  }

  retention(): Retention {
    return this.local.retention();
  }

  dispose(): void {
    this.settings.manualControl?.detach(this.circuit);
    this.shared?.dispose();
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

  private withoutTicket(next: Next<Context>, context: Context): Promise<unknown> {
    const claim = this.shared?.claim(context);
    return claim ? this.probe(claim, next, context) : this.refuse(context);
  }

  private refuse(context: Context): Promise<never> {
    return this.host.refuse(this.circuit.refusal(), context);
  }

  private async probe(
    claim: Promise<Ticket | undefined>,
    next: Next<Context>,
    context: Context,
  ): Promise<unknown> {
    const ticket = await claim;
    // The dependency was never called, so not even a timeout counts against it.
    if (ticket && context.aborted) this.circuit.release(ticket);
    context.throwIfAborted();
    if (!ticket) return this.refuse(context);

    const { slowCallDuration } = this.settings;
    const slowAt = slowCallDuration && this.host.clock.now() + slowCallDuration;
    return this.record(ticket, await outcomeOf(context.untilAborted(next)), context, slowAt);
  }

  private async record(
    ticket: Ticket,
    outcome: Outcome,
    context: Context,
    slowAt: number | undefined,
  ): Promise<unknown> {
    const slow = slowAt !== undefined && this.host.clock.now() >= slowAt;
    try {
      // An abort is recorded without a pause, since its caller may call again at once.
      const verdict =
        !outcome.ok && context.aborted ? judgeAbort(context) : await this.judge(outcome, context);
      if (verdict === 'neither') this.circuit.release(ticket);
      else if (verdict === 'failure' || slow) await this.circuit.failed(ticket, outcome, context);
      else {
        const settling = this.circuit.succeeded(ticket, outcome, context);
        if (settling) await settling;
      }
      context.throwIfAborted();
    } catch (error) {
      this.circuit.release(ticket);
      context.discard(outcome);
      throw error;
    }
    return unwrap(outcome);
  }

  private async judge(outcome: Outcome, context: Context): Promise<Verdict> {
    if (await this.failures.handles(outcome, context)) return 'failure';
    // Any other error shows that the dependency answered.
    return !outcome.ok && isRefusal(outcome.error) ? 'neither' : 'success';
  }
}

function judgeAbort(context: Context): Verdict {
  const timedOut = context.reason instanceof TimeoutRejectedError;
  return timedOut && !context.cancellation?.queued ? 'failure' : 'neither';
}

export const circuitBreaker = strategyType({
  kind: 'circuitBreaker',
  name: 'CircuitBreaker',
  schema: circuitBreakerSchema,
  traitsFor: ({ shared }) => ({ partitioned: true, sharedBy: shared ? 'shared' : undefined }),
  review: reviewCircuitBreaker,
  create: (settings, host, previous: CircuitBreaker | undefined) =>
    new CircuitBreaker(settings, host, previous),
});
