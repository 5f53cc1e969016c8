import type { ExecuteOptions } from '../core/call.js';
import type { ResilienceContext } from '../core/context.js';
import type { Awaitable } from '../core/util/values.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { SagaFailure } from './saga-error.js';

export interface SagaOptions {
  /**
   * Prefixes operation keys, as in `checkout.authorize.undo`, and keeps apart two kinds of saga
   * with one key.
   * @default none
   */
  name?: string | undefined;
  /** What every step's keys are derived from, such as a cart id. @default a new UUID */
  idempotencyKey?: string | undefined;
  /**
   * Aborting it fails the saga, unless confirming has begun. The saga stops waiting for its body,
   * undoes its steps, and rejects with `signal.reason`, even if the step's failure is ignored or caught.
   * An `undo` or a `confirm` does not get this signal.
   * @default none
   */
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

/**
 * `run`, `undo` and `confirm` return a value or a promise. An Observable fails the call; wrap it in
 * `lastValueFrom`. `partition` and `properties` apply to all three.
 *
 * An `undo` or a `confirm` counts only if the function itself succeeded. It has failed when a
 * fallback, a cache, a hedge's alternative action or chaos answers in its place, when a circuit
 * refuses it, and when it returns a response that would fail `run` or a fetch `Response` with
 * status 400 or above.
 */
export interface SagaStepOptions<T> extends Pick<ExecuteOptions, 'partition' | 'properties'> {
  /**
   * Does the work, once for each attempt. It fails by throwing, or with a response of fetch, axios,
   * undici, got or `node:http` that has status 408, 429, or 500 and up, or that the pipeline judged
   * a failure and gave up on. The error then has `status` and `response`.
   *
   * If a fallback answers for it, the step has succeeded, and `undo` or `confirm` gets that value.
   */
  run: (context: ResilienceContext) => Awaitable<T>;
  /**
   * Takes the effect back. `result` is `undefined` if no attempt gave one, even late. It must be
   * safe to repeat, and to call when there was no effect. It is not called for a step that was
   * refused or aborted before any attempt.
   *
   * It does not wait for an attempt that has timed out or been aborted. Such an attempt's result is
   * released only after `undo` has had it:
   * - If it arrives before a failed step's `undo`, that call gets it.
   * - If it arrives beside another result, `undo` is called again, with a new `idempotencyKey`.
   * - If it arrives after `undo` has begun, the same happens, but `runSaga` does not wait for it.
   * - If a retry or a fallback completed the step and it is confirmed, the result is dropped. All
   *   attempts have one key, so undoing it could take back what was confirmed.
   *
   * The failure of such a further undo goes to the saga's `onError`.
   * @default none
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
  /**
   * Runs a step now. Its name goes into its keys, so it must be unique within the saga.
   *
   * A step with a duplicate name or invalid options does not run, and fails the saga even if the
   * error is caught. A step also fails the saga if it fails while nobody awaits it, or after the
   * body has returned. One that is started after the body has ended does not run, and rejects.
   */
  step<T>(name: string, options: SagaStepOptions<T> & { onFailure?: 'fail' }): Promise<T>;
  step<T>(name: string, options: SagaStepOptions<T>): Promise<T | undefined>;
}
