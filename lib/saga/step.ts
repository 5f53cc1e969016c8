import type { ExecuteOptions } from '../core/call.js';
import type { ResilienceContext } from '../core/context.js';
import { isRefusal } from '../core/failure/failure.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { deriveKey } from './keys.js';
import { perform, performForReal } from './perform.js';
import type { SagaFailure } from './saga-error.js';
import type { SagaStepContext, SagaStepOptions } from './saga.options.js';

/** What a step knows of its saga. */
export interface SagaScope {
  readonly name: string | undefined;
  readonly key: string;
  readonly signal: AbortSignal | undefined;
  report(failure: SagaFailure): void;
}

/** One step: its run, and then its undo or its confirm. */
export class SagaStep {
  succeeded = false;
  private result: unknown = undefined;
  private mayHaveEffect = false;
  private undoing: Promise<SagaFailure | undefined> | undefined = undefined;
  private lateUndos = 0;
  private readonly runKey: string;

  constructor(
    private readonly name: string,
    private readonly options: SagaStepOptions<unknown>,
    private readonly saga: SagaScope,
  ) {
    this.runKey = this.key('run');
  }

  async run(): Promise<unknown> {
    const { signal } = this.saga;
    const call = { ...this.call('run', this.runKey), signal };
    const outcome = await perform(this.options.pipeline, (context) => this.attempt(context), call);
    if (outcome.ok) {
      this.succeeded = this.mayHaveEffect = true;
      return (this.result = outcome.result);
    }
    const { error } = outcome;
    if (signal?.aborted) throw error;
    // An undo for a call that an open circuit turned away would be refused too, and page somebody.
    if (!isRefusal(error)) this.mayHaveEffect = true;
    if (this.options.onFailure !== 'ignore') throw error;
    const { name: step, runKey } = this;
    const result = undefined;
    this.saga.report({ step, phase: 'run', error, idempotencyKey: runKey, runKey, result });
    return result;
  }

  async undo(): Promise<SagaFailure | undefined> {
    if (!this.mayHaveEffect) return undefined;
    return (this.undoing = this.finish('undo', this.result));
  }

  confirm(): Promise<SagaFailure | undefined> {
    return this.finish('confirm', this.result);
  }

  private async attempt(context: ResilienceContext): Promise<unknown> {
    this.mayHaveEffect = true;
    const result = await this.options.run(context);
    if (this.undoing) this.undoing = this.undoing.then(() => this.undoLate(result));
    return result;
  }

  /**
   * An abandoned attempt succeeded after the undo had begun, which may have found nothing to take
   * back. The key is new, or the service would replay that answer.
   */
  private async undoLate(result: unknown): Promise<undefined> {
    const failure = await this.finish('undo', result, `late undo ${++this.lateUndos}`);
    if (failure) this.saga.report(failure);
  }

  private async finish(
    phase: 'undo' | 'confirm',
    result: unknown,
    purpose: string = phase,
  ): Promise<SagaFailure | undefined> {
    const { name: step, options, runKey } = this;
    if (!options[phase]) return undefined;
    const pipeline: Pipeline | undefined = options[`${phase}Pipeline`] ?? options.pipeline;
    const idempotencyKey = this.key(purpose);
    const outcome = await performForReal(
      pipeline,
      (context) => options[phase]?.(result, withRunKey(context, runKey)),
      this.call(phase, idempotencyKey),
    );
    if (outcome.ok) return undefined;
    return { step, phase, error: outcome.error, idempotencyKey, runKey, result };
  }

  private key(purpose: string): string {
    return deriveKey(this.saga.name ?? '', this.saga.key, this.name, purpose);
  }

  private call(phase: SagaFailure['phase'], idempotencyKey: string): ExecuteOptions {
    const { partition, properties } = this.options;
    const path = [this.saga.name, this.name, phase === 'run' ? undefined : phase];
    return { operationKey: path.filter(Boolean).join('.'), idempotencyKey, partition, properties };
  }
}

/** Inherits rather than copies, since a context makes its signal and properties on first use. */
function withRunKey(context: ResilienceContext, runKey: string): SagaStepContext {
  return Object.assign(Object.create(context) as ResilienceContext, { runKey });
}
