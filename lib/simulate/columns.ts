import { formatDuration, formatShare } from './format.js';
import type { CallCounts, SimulationRun } from './results.js';

interface Column {
  readonly title: string;
  readonly meaning: string;
  /** @param calls Those of the trouble, if the run has any. */
  readonly of: (calls: CallCounts, run: SimulationRun) => string;
  /** The column is left out unless this holds for some run. */
  readonly matters?: (run: SimulationRun) => boolean;
}

const NONE = '–';

export const SUCCESS: Column = {
  title: 'Success',
  meaning: 'Calls that the dependency answered with success while their callers still waited.',
  of: (it) => formatShare(it.succeeded / it.calls),
};

/** The summary of a run, in the terminal and on the page. */
export const COLUMNS: readonly Column[] = [
  SUCCESS,
  {
    title: 'Fallbacks',
    meaning: 'Calls that a fallback answered. They do not count as successes.',
    of: (it) => formatShare(it.covered / it.calls),
    matters: (run) => run.covered > 0,
  },
  {
    title: 'Refused',
    meaning: 'Calls that a circuit, a rate limit or a bulkhead turned away. The rest failed.',
    of: (it) => formatShare(it.refused / it.calls),
  },
  {
    title: 'p99',
    meaning: 'Within this time, 99% of callers had an outcome of any kind, or gave up.',
    of: (it) => formatDuration(it.p99),
  },
  {
    title: 'Load',
    meaning:
      'Attempts that reached the dependency, for each call. Above 1×, the pipeline adds load.',
    of: (it) => `${(it.attempts / it.calls).toFixed(2)}×`,
  },
  {
    title: 'Time to recover',
    meaning:
      'From the end of the trouble until calls fare as they did before it. "Not recovered": they still did not when the run ended, or none had succeeded even before.',
    of: (_, { timeToRecover: ms }) =>
      ms === undefined ? NONE : ms === null ? 'not recovered' : `${ms / 1000} s`,
    matters: (run) => run.timeToRecover !== undefined,
  },
  {
    title: 'Whole run',
    meaning: 'The share of successes, including the time before and after the trouble.',
    of: (_, run) => formatShare(run.succeeded / run.calls),
    matters: (run) => run.trouble !== undefined,
  },
];

/** The columns that say something of these runs. */
export function columnsFor(runs: readonly SimulationRun[]): Column[] {
  return COLUMNS.filter((column) => runs.some((run) => column.matters?.(run) ?? true));
}

/** A calm before and after would make any trouble look mild, so the trouble leads. */
export function cellOf(column: Column, run: SimulationRun): string {
  const calls = run.trouble?.calls ? run.trouble : run;
  return calls.calls > 0 ? column.of(calls, run) : NONE;
}
