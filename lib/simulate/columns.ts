import { formatDuration, formatShare } from './format.js';
import type { SimulationRun } from './results.js';

interface Column {
  readonly title: string;
  readonly meaning: string;
  readonly of: (run: SimulationRun) => string;
  /** Where width is short, the column is left out unless this holds for some run. */
  readonly matters?: (run: SimulationRun) => boolean;
}

const NONE = '–';

/** The summary of a run, in the terminal and on the page. */
export const COLUMNS: readonly Column[] = [
  {
    title: 'Success',
    meaning: 'Calls that the dependency answered with success while their callers still waited.',
    of: (run) => formatShare(run.succeeded / run.calls),
  },
  {
    title: 'Fallbacks',
    meaning: 'Calls that a fallback answered. They do not count as successes.',
    of: (run) => formatShare(run.covered / run.calls),
    matters: (run) => run.covered > 0,
  },
  {
    title: 'Refused',
    meaning: 'Calls that a circuit, a rate limit or a bulkhead turned away. The rest failed.',
    of: (run) => formatShare(run.refused / run.calls),
  },
  {
    title: 'p99',
    meaning: 'Within this time, 99% of callers had an outcome of any kind, or gave up.',
    of: (run) => formatDuration(run.p99),
  },
  {
    title: 'Load',
    meaning:
      'Attempts that reached the dependency, for each call. Above 1×, the pipeline adds load.',
    of: (run) => `${(run.attempts / run.calls).toFixed(2)}×`,
  },
  {
    title: 'Time to recover',
    meaning:
      'From the end of the trouble until calls fare as they did before it. "Not recovered": they still did not when the run ended.',
    of: ({ timeToRecover: ms }) =>
      ms === undefined ? NONE : ms === null ? 'not recovered' : `${ms / 1000} s`,
    matters: (run) => run.timeToRecover !== undefined,
  },
];

export function cellOf(column: Column, run: SimulationRun): string {
  return run.calls > 0 ? column.of(run) : NONE;
}
