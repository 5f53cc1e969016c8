import { cellOf, columnsFor } from '../../simulate/columns.js';
import { describeModel, describeScenario, describeSpan } from '../../simulate/describe.js';
import type { Report } from '../../simulate/report/index.js';
import type { ScenarioSettings } from '../../simulate/scenario.js';
import { labelled, paragraphs, table } from '../text.js';

const LEGEND = [
  'p99 is the 99th percentile of call time, failures included. Load is the number of attempts per call that reached the dependency.',
  'Whole run is the share of successes including the time before and after the trouble.',
];

export function renderTables(
  { runs, notes, assumptions = [] }: Report,
  scenarios: readonly ScenarioSettings[],
): string {
  const blocks = scenarios.flatMap((scenario) => {
    const own = runs.filter((run) => run.scenario === scenario.name);
    const columns = columnsFor(own);
    const rows = own.map((run) => [run.pipeline, ...columns.map((column) => cellOf(column, run))]);
    return [
      [
        `${scenario.name}: ${describeScenario(scenario)}`,
        describeModel(scenario),
        describeSpan(scenario),
      ],
      table([['Pipeline', ...columns.map(({ title }) => title)], ...rows]).map(
        (line) => `  ${line}`,
      ),
    ];
  });
  return paragraphs(...blocks, LEGEND, labelled('assumed', assumptions), labelled('note', notes));
}
