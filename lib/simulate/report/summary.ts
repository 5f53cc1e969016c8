import { formatDuration, formatShare } from '../format.js';
import type { SimulationRun } from '../results.js';
import { escape, lineOf } from './markup.js';

interface Column {
  readonly title: string;
  readonly meaning: string;
  readonly of: (run: SimulationRun) => string;
}

const NONE = '–';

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
      'From the end of the trouble until calls fare as they did before it. "Not yet": they still did not when the run ended.',
    of: ({ timeToRecover: ms }) =>
      ms === undefined ? NONE : ms === null ? 'not yet' : `${ms / 1000} s`,
  },
];

/** A pipeline's name after a sample of its line. */
export function labelOf(name: string, names: readonly string[]): string {
  return `<svg class="key" aria-hidden="true"><path d="M0 5h30" ${lineOf(name, names)}/></svg>${escape(name)}`;
}

export function summaryOf(runs: readonly SimulationRun[], names: readonly string[]): string {
  const head = COLUMNS.map(({ title }) => `<th scope="col">${title}</th>`);
  const rows = runs.map((run) => {
    const cells = COLUMNS.map(
      ({ title, of }) => `<td data-label="${title}">${run.calls > 0 ? escape(of(run)) : NONE}</td>`,
    );
    return `<tr><th scope="row">${labelOf(run.pipeline, names)}</th>${cells.join('')}</tr>`;
  });
  return `<table><thead><tr><th scope="col">Pipeline</th>${head.join('')}</tr></thead><tbody>${rows.join('\n')}</tbody></table>`;
}
