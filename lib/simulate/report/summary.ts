import { cellOf, COLUMNS } from '../columns.js';
import type { SimulationRun } from '../results.js';
import { escape, lineOf } from './markup.js';

/** A pipeline's name after a sample of its line. */
export function labelOf(name: string, names: readonly string[]): string {
  return `<svg class="key" aria-hidden="true"><path d="M0 5h30" ${lineOf(name, names)}/></svg>${escape(name)}`;
}

export function summaryOf(runs: readonly SimulationRun[], names: readonly string[]): string {
  const head = COLUMNS.map(({ title }) => `<th scope="col">${title}</th>`);
  const rows = runs.map((run) => {
    const cells = COLUMNS.map(
      (column) => `<td data-label="${column.title}">${escape(cellOf(column, run))}</td>`,
    );
    return `<tr><th scope="row">${labelOf(run.pipeline, names)}</th>${cells.join('')}</tr>`;
  });
  return `<table><thead><tr><th scope="col">Pipeline</th>${head.join('')}</tr></thead><tbody>${rows.join('\n')}</tbody></table>`;
}
