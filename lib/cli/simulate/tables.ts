import { cellOf, COLUMNS } from '../../simulate/columns.js';
import { describeScenario } from '../../simulate/describe.js';
import type { Simulation } from '../../simulate/results.js';
import type { ScenarioSettings } from '../../simulate/scenario.js';
import { labelled, paragraphs, table } from '../text.js';

const LEGEND = [
  'Figures are for the whole run, calm phases included. p99 is the wait for any outcome.',
  'Load is the attempts that reached the dependency, for each call.',
];

export function renderTables(
  { runs, notes }: Simulation,
  scenarios: readonly ScenarioSettings[],
): string {
  const blocks = scenarios.flatMap((scenario) => {
    const own = runs.filter((run) => run.scenario === scenario.name);
    const columns = COLUMNS.filter((it) => own.some((run) => it.matters?.(run) ?? true));
    const rows = own.map((run) => [run.pipeline, ...columns.map((column) => cellOf(column, run))]);
    return [
      [`${scenario.name}: ${describeScenario(scenario)}`],
      table([['Pipeline', ...columns.map(({ title }) => title)], ...rows]).map(
        (line) => `  ${line}`,
      ),
    ];
  });
  return paragraphs(...blocks, LEGEND, labelled('note', notes));
}
