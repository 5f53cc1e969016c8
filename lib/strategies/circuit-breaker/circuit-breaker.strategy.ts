import type { Context } from '../../core/context.js';
import { TimeoutRejectedError } from '../../core/errors.js';
import { FailureTest, isRefusal } from '../../core/failure.js';
import type { Host } from '../../core/host.js';
import { failure, type Outcome, success, unwrap } from '../../core/outcome.js';
import type { Next, Retention, StrategyInstance } from '../../core/strategy.js';
import { strategyType } from '../../core/strategy-type.js';
import { Circuit, type Ticket } from './circuit.js';
import { circuitBreakerSchema, type CircuitBreakerSettings } from './circuit-breaker.options.js';

type Verdict = 'success' | 'failure' | 'neither';

/** Lets calls through the circuit, and tells it how they went. */
class CircuitBreaker implements StrategyInstance {
  readonly circuit: Circuit;
  private readonly failures: FailureTest;

  constructor(
    private readonly settings: CircuitBreakerSettings,
    private readonly host: Host,
    previous: CircuitBreaker | undefined,
  ) {
    this.failures = new FailureTest(settings.shouldHandle, 'ignore');
    this.circuit = previous?.circuit.reconfigure(settings, host) ?? new Circuit(settings, host);
    previous?.settings.manualControl?.detach(this.circuit);
    settings.manualControl?.attach(this.circuit);
  }

  execute(next: Next<Context>, context: Context): Promise<unknown> {
    const ticket = this.circuit.admit(context);
    if (!ticket) return this.host.refuse(this.circuit.refusal(), context);

    const { slowCallDuration } = this.settings;
    const slowAt = slowCallDuration && this.host.clock.now() + slowCallDuration;
    // Work that ignores an abort may never end, and a probe must not wait for it.
    return context.untilAborted(next).then(
      (result) => {
        const outcome = success(result);
        if (slowAt || !this.failures.passes(result))
          return this.record(ticket, outcome, context, slowAt);
        this.circuit.succeeded(ticket, outcome, context);
        return result;
      },
      (error: unknown) => this.record(ticket, failure(error), context, slowAt),
    );
  }

  retention(): Retention {
    return this.circuit.retention();
  }

  dispose(): void {
    this.settings.manualControl?.detach(this.circuit);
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
      else if (verdict === 'success' && !slow) this.circuit.succeeded(ticket, outcome, context);
      else await this.circuit.failed(ticket, outcome, context);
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
  partitioned: () => true,
  create: (settings, host, previous: CircuitBreaker | undefined) =>
    new CircuitBreaker(settings, host, previous),
});
