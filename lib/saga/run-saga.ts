import { randomUUID } from 'node:crypto';
import { failure, type Outcome, promiseOf, unwrap } from '../core/outcome.js';
import { currentScope } from '../core/propagation/ambient.js';
import { show } from '../core/util/show.js';
import type { Awaitable } from '../core/util/values.js';
import { checkSaga, checkStep } from './checks.js';
import { emptyPipeline } from './perform.js';
import { describeFailure, SagaError, type SagaFailure } from './saga-error.js';
import type { Saga, SagaOptions, SagaStepOptions } from './saga.options.js';
import { type SagaScope, SagaStep } from './step.js';
import { StepPromise } from './step-promise.js';

/**
 * Runs steps that no transaction covers. If `body` succeeds, their `confirm`s run in order; if it
 * fails, their `undo`s run in reverse and its error comes back. Nothing survives a crash.
 * They run one at a time, by the order in which the steps started. `/core` exports it too.
 * @throws SagaError if an `undo` or a `confirm` fails.
 *
 * @example
 * await runSaga(async (saga) => {
 *   await saga.step('reserve', { pipeline, run: reserve, undo: cancel });
 *   await saga.step('charge', { pipeline, run: charge });
 * });
 */
export async function runSaga<T>(
  body: (saga: Saga) => Awaitable<T>,
  options: SagaOptions = {},
): Promise<T> {
  checkSaga(body, options);
  return new SagaRun(options).run(body);
}

class SagaRun implements SagaScope {
  readonly name: string | undefined;
  readonly key: string;
  readonly signal: AbortSignal | undefined;
  private readonly onError: SagaOptions['onError'];
  private readonly steps = new Map<string, SagaStep>();
  private readonly running: Promise<unknown>[] = [];
  /** Errors of steps, each with whether the body can have dealt with it. */
  private readonly errors: { error: unknown; handled: () => boolean }[] = [];
  private open = true;
  private readonly around = currentScope()?.cancellation;

  constructor({ name, idempotencyKey = randomUUID(), signal, onError }: SagaOptions) {
    this.name = name;
    this.key = idempotencyKey;
    this.signal = signal;
    this.onError = onError;
  }

  get abort(): SagaScope['abort'] {
    return [this.signal, this.around].find((it) => it?.aborted);
  }

  async run<T>(body: (saga: Saga) => Awaitable<T>): Promise<T> {
    const outcome = await this.decide(body);
    const steps = [...this.steps.values()];
    // A saga that got past a failed step still takes back what that step may have done.
    const kept = (step: SagaStep): boolean => outcome.ok && step.succeeded;

    const endings: (SagaFailure | undefined)[] = [];
    for (const step of [...steps].reverse()) if (!kept(step)) endings.push(await step.undo());
    for (const step of steps) if (kept(step)) endings.push(await step.confirm());

    const failures = endings.filter((ending) => ending !== undefined);
    if (failures.length === 0) return unwrap(outcome);
    const details = { saga: this.name, failures };
    throw outcome.ok
      ? new SagaError({ ...details, committed: true, result: outcome.result })
      : new SagaError({ ...details, committed: false, cause: outcome.error });
  }

  report(failed: SagaFailure): void {
    const warn = (text: string): void => process.emitWarning(text, 'SagaWarning');
    if (this.onError) {
      promiseOf(this.onError, failed).catch((error: unknown) =>
        warn(`onError threw ${show(error)} when told that ${describeFailure(failed)}`),
      );
    } else if (failed.phase !== 'run') {
      warn(
        `A saga step succeeded after the saga had stopped waiting for it, and its effect may remain: the ${describeFailure(failed)}. Undo it by hand; its run had the key ${failed.runKey}. To handle such failures in code, set onError.`,
      );
    }
  }

  /** Runs the body and every step that it starts. After this, the outcome does not change. */
  private async decide<T>(body: (saga: Saga) => Awaitable<T>): Promise<Outcome<T>> {
    const { signal } = this;
    const saga: Saga = { step: this.step.bind(this) };
    const outcome = await emptyPipeline().executeOutcome(() => body(saga), { signal });
    this.open = false;
    await Promise.all(this.running);

    if (!outcome.ok) return outcome;
    if (this.abort) return failure(this.abort.reason);
    const missed = this.errors.find(({ handled }) => !handled());
    return missed ? failure(missed.error) : outcome;
  }

  private step(name: string, options: SagaStepOptions<unknown>): Promise<unknown> {
    try {
      this.admit(name, options);
    } catch (error) {
      // A step that never ran because of a mistake must not be confirmed around, even if caught.
      this.errors.push({ error, handled: () => false });
      const refusal = Promise.reject(error);
      return this.open ? StepPromise.following(refusal) : refusal;
    }
    const step = new SagaStep(name, options, this);
    this.steps.set(name, step);
    const work = step.run();
    const promise = StepPromise.following(work);
    this.running.push(
      work.catch((error: unknown) => {
        const inTime = this.open;
        this.errors.push({ error, handled: () => inTime && promise.awaited });
      }),
    );
    return promise;
  }

  private admit(name: string, options: SagaStepOptions<unknown>): void {
    if (this.abort) throw this.abort.reason;
    if (!this.open) {
      throw new Error(`Step ${show(name)} was started after its saga ended; await every step`);
    }
    checkStep(name, options);
    if (this.steps.has(name)) {
      const fix = "they would share an idempotency key; in a loop, add the item's id to the name";
      throw new TypeError(`Two steps are named ${show(name)}: ${fix}`);
    }
  }
}
