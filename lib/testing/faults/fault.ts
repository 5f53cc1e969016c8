import { show } from '../../core/util/show.js';

/**
 * What can happen to an attempt.
 *
 * - `'error'`: its connection is refused, and its work does not run.
 * - `'down'`: it gets a 503 in place of its work, and so does each later attempt of its pipeline.
 * - `'hang'`: its work does not run, and it gets no answer until a timeout ends it.
 * - `'lost-answer'`: its work runs, and then its connection is reset.
 */
export type Fault = 'error' | 'down' | 'hang' | 'lost-answer';

export const FAULTS: readonly Fault[] = ['error', 'down', 'hang', 'lost-answer'];

/** One attempt of a scenario. */
export interface FaultPoint {
  /** The pipeline's name, as its events give it. */
  readonly pipeline: string | undefined;
  readonly operationKey?: string | undefined;
  /** Its place among the attempts with that pipeline and operation, from 1. A retry counts. */
  readonly call: number;
}

/** A fault, and the attempt that gets it. It is plain data. */
export interface ScheduledFault extends FaultPoint {
  readonly fault: Fault;
}

export function idOf({ pipeline, operationKey, call }: FaultPoint): string {
  return JSON.stringify([pipeline, operationKey, call]);
}

export function nameOf({ pipeline, operationKey, call }: FaultPoint): string {
  const isPlain = operationKey === undefined || operationKey === pipeline;
  return `${isPlain ? pipeline : `${operationKey} (${pipeline})`}, call ${call}`;
}

export function describeSchedule(schedule: readonly ScheduledFault[]): string {
  return schedule.map((it) => `${nameOf(it)}: ${it.fault}`).join(' + ') || 'no fault';
}

export function checkFaults(faults: readonly Fault[]): readonly Fault[] {
  const wrong = Array.isArray(faults)
    ? faults.filter((it: Fault) => !FAULTS.includes(it))
    : [faults];
  if (wrong.length === 0) return faults;
  throw new TypeError(
    `A fault is one of ${FAULTS.map((it) => show(it)).join(', ')}, found ${show(wrong[0])}`,
  );
}
