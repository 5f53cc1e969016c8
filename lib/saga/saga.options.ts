import type { ExecuteOptions } from '../core/call.js';
import type { ResilienceContext } from '../core/context.js';
import type { Awaitable } from '../core/util/values.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { SagaFailure } from './saga-error.js';

export interface SagaOptions {
  /** Prefixes operation keys, and keeps apart two kinds of saga with one key. @default none */
  name?: string | undefined;
  /** What every step's keys are derived from, such as a cart id. @default a new UUID */
  idempotencyKey?: string | undefined;
  /** Aborting it fails the saga, unless confirming has begun. Undos still run. @default none */
  signal?: AbortSignal | undefined;
  /**
   * Hears the failures that `runSaga` does not reject with: an ignored step's, and a late undo's.
   * @default a process warning for a late undo
   */
  onError?: ((failure: SagaFailure) => unknown) | undefined;
}

/** What `undo` and `confirm` get. Their `idempotencyKey` is their own. */
export interface SagaStepContext extends ResilienceContext {
  /** The `idempotencyKey` that `run` had: the way to find an effect whose answer was lost. */
  readonly runKey: string;
}

export interface SagaStepOptions<T> extends Pick<ExecuteOptions, 'partition' | 'properties'> {
  /** Does the work, once for each attempt. It fails by throwing, or with a failing `Response`. */
  run: (context: ResilienceContext) => Awaitable<T>;
  /**
   * Takes the effect back. `result` is `undefined` if no attempt gave one, even late. It must be
   * safe to repeat, and to call when there was no effect. @default none
   */
  undo?: ((result: T | undefined, context: SagaStepContext) => unknown) | undefined;
  /** Makes the effect final, once the whole saga has succeeded. @default none */
  confirm?: ((result: T, context: SagaStepContext) => unknown) | undefined;
  /**
   * Stands for the step in events, logs and metrics. Give one if its name holds an id.
   * @default the step's name
   */
  operationKey?: string | undefined;
  /** With `'ignore'`, a failed step gives `undefined` and the saga goes on. @default 'fail' */
  onFailure?: 'fail' | 'ignore' | undefined;
  /** What `run`, `undo` and `confirm` go through. @default none: one attempt, no time limit */
  pipeline?: Pipeline | undefined;
  /** For an `undo` that the circuit which its `run` opened must not refuse. @default pipeline */
  undoPipeline?: Pipeline | undefined;
  /** For a `confirm` that should try harder than its `run`. @default pipeline */
  confirmPipeline?: Pipeline | undefined;
}

export interface Saga {
  /** Runs a step now. Its name goes into its keys, so it must be unique within the saga. */
  step<T>(name: string, options: SagaStepOptions<T> & { onFailure?: 'fail' }): Promise<T>;
  step<T>(name: string, options: SagaStepOptions<T>): Promise<T | undefined>;
}
