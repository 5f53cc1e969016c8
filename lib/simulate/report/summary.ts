import { cellOf, columnsFor } from '../columns.js';
import type { SimulationRun } from '../results.js';
import { sparkline } from './chart.js';
import { escape, lineOf } from './markup.js';

/** A pipeline's name after a sample of its line. */
export function labelOf(name: string, names: readonly string[]): string {
  return `<svg class="key" aria-hidden="true"><path d="M0 5h30" ${lineOf(name, names)}/></svg>${escape(name)}`;
}

/** Each row has its own line of successes, which no other crosses. */
export function summaryOf(
  runs: readonly SimulationRun[],
  names: readonly string[],
  caption: string,
): string {
  const columns = columnsFor(runs);
  const head = ['Pipeline', ...columns.map(({ title }) => title), 'Success over time'];
  const rows = runs.map((run) => {
    const cells = columns.map(
      (column) => `<td data-label="${column.title}">${escape(cellOf(column, run))}</td>`,
    );
    return `<tr class="p${names.indexOf(run.pipeline)}"><th scope="row">${labelOf(run.pipeline, names)}</th>${cells.join('')}<td class="spark">${sparkline(run, names)}</td></tr>`;
  });
  const titles = head.map((title) => `<th scope="col">${title}</th>`).join('');
  return `<div class="scroll"><table><caption>${caption}</caption><thead><tr>${titles}</tr></thead><tbody>${rows.join('\n')}</tbody></table></div>`;
}
