import type { ExecuteOptions } from '../core/call.js';
import type { Context, ResilienceContext } from '../core/context.js';
import { isFailure, isRefusal } from '../core/failure/failure.js';
import { success } from '../core/outcome.js';
import { shielded } from '../core/propagation/ambient.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import { deriveKey } from './keys.js';
import { FailedResponseError, perform, performForReal } from './perform.js';
import type { SagaFailure } from './saga-error.js';
import type { SagaStepContext, SagaStepOptions } from './saga.options.js';

/** What a step knows of its saga. */
export interface SagaScope {
  readonly name: string | undefined;
  readonly key: string;
  readonly signal: AbortSignal | undefined;
  /** Present once its caller has aborted, by that signal or through propagation. */
  readonly abort: { readonly reason: unknown } | undefined;
  report(failure: SagaFailure): void;
}

/** A result of `run` that the step did not get in time. */
interface LateResult {
  readonly result: unknown;
  /** Present if the pipeline has left it to the step to release the result. */
  readonly release?: () => void;
}

/** One step: its run, and then its undo or its confirm. */
export class SagaStep {
  succeeded = false;
  private result: unknown = undefined;
  private mayHaveEffect = false;
  private undoing: Promise<SagaFailure | undefined> | undefined = undefined;
  private lateUndos = 0;
  private state: 'running' | 'ended' | 'confirmed' = 'running';
  /** Late results that wait for the saga to decide. */
  private readonly late: LateResult[] = [];
  /** The latest attempt's result, until the pipeline returns it or tries again. */
  private underWay: LateResult | undefined = undefined;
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
    this.state = 'ended';
    if (outcome.ok) {
      this.succeeded = this.mayHaveEffect = true;
      return (this.result = outcome.result);
    }
    const { error } = outcome;
    // It came in time, but an abort or a timeout overtook it on its way out.
    if (this.underWay && !(error instanceof FailedResponseError)) this.late.push(this.underWay);
    if (this.saga.abort) throw error;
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
    const late = this.late.splice(0);
    const first = this.succeeded ? undefined : late.shift();
    const undone = this.finish('undo', first ? first.result : this.result).finally(first?.release);
    this.undoing = undone;
    late.forEach((result) => this.takeLate(result));
    await this.undoing;
    return undone;
  }

  confirm(): Promise<SagaFailure | undefined> {
    this.state = 'confirmed';
    this.late.splice(0).forEach((result) => this.takeLate(result));
    return this.finish('confirm', this.result);
  }

  private async attempt(context: Context): Promise<unknown> {
    this.mayHaveEffect = true;
    this.underWay = undefined;
    // An inner pipeline that followed the abort would drop a late result, and with it the late undo.
    const run = (): unknown => this.options.run(context);
    const result = await (this.options.undo ? shielded(run) : run());
    if (!this.options.undo || isFailure(success(result))) return result;
    if (context.aborted) {
      // The pipeline would release it at once, before `undo` could read it.
      this.takeLate({ result, release: () => context.call.release(success(result), context) });
      throw context.reason;
    }
    if (this.state === 'running') this.underWay = { result };
    else this.takeLate({ result });
    return result;
  }

  private takeLate(late: LateResult): void {
    // All attempts have one key, so undoing this one could take back the effect that was confirmed.
    if (this.state === 'confirmed') late.release?.();
    else if (this.undoing) this.undoing = this.undoing.then(() => this.undoLate(late));
    else this.late.push(late);
  }

  /**
   * The first undo did not know of this result, and may have found nothing to take back. The key is
   * new, or the service would replay that answer.
   */
  private async undoLate({ result, release }: LateResult): Promise<undefined> {
    const failure = await this.finish('undo', result, `late undo ${++this.lateUndos}`);
    release?.();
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
    const outcome = await shielded(() =>
      performForReal(
        pipeline,
        (context) => options[phase]?.(result, withRunKey(context, runKey)),
        this.call(phase, idempotencyKey),
      ),
    );
    if (outcome.ok) return undefined;
    return { step, phase, error: outcome.error, idempotencyKey, runKey, result };
  }

  private key(purpose: string): string {
    return deriveKey(this.saga.name, this.saga.key, this.name, purpose);
  }

  private call(phase: SagaFailure['phase'], idempotencyKey: string): ExecuteOptions {
    const { partition, properties, operationKey = this.name } = this.options;
    const path = [this.saga.name, operationKey, phase === 'run' ? undefined : phase];
    return { operationKey: path.filter(Boolean).join('.'), idempotencyKey, partition, properties };
  }
}

/** Inherits rather than copies, since a context makes its signal and properties on first use. */
function withRunKey(context: ResilienceContext, runKey: string): SagaStepContext {
  return Object.assign(Object.create(context) as ResilienceContext, { runKey });
}
