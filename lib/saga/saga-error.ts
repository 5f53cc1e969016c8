import { brand } from '../core/errors.js';
import { show } from '../core/util/show.js';

/** A part of a step that failed, with what it takes to finish the job by other means. */
export interface SagaFailure {
  readonly step: string;
  readonly phase: 'run' | 'undo' | 'confirm';
  readonly error: unknown;
  /** The key of the call that failed. Repeat the call with it. */
  readonly idempotencyKey: string;
  /** The key that the step's `run` had. */
  readonly runKey: string;
  /** What `run` gave, if it succeeded. */
  readonly result: unknown;
}

export function describeFailure({ phase, step, error }: SagaFailure): string {
  return `${phase} of step ${show(step)} failed with ${show(error)}`;
}

type Ending = { committed: true; result: unknown } | { committed: false; cause: unknown };

/** An `undo` or a `confirm` failed. `cause` is the error that failed the saga, if one did. */
export class SagaError extends Error {
  readonly code = 'SAGA_INCOMPLETE';
  /** The steps that need attention, in the order they were tried. */
  readonly failures: readonly SagaFailure[];
  /** True when the saga succeeded and what is left is to finish it, not to take it back. */
  readonly committed: boolean;
  /** What the saga's function returned, if `committed`. */
  readonly result: unknown;

  constructor(details: Ending & { saga?: string | undefined; failures: readonly SagaFailure[] }) {
    const { saga, failures } = details;
    const subject = saga === undefined ? 'The saga' : `Saga ${show(saga)}`;
    const ending = details.committed ? 'succeeded' : `failed with ${show(details.cause)}`;
    super(
      `${subject} ${ending}, and needs attention: ${failures.map(describeFailure).join('; ')}`,
      details.committed ? undefined : { cause: details.cause },
    );
    this.failures = failures;
    this.committed = details.committed;
    this.result = details.committed ? details.result : undefined;
  }
}

brand(SagaError, 'SagaError');
