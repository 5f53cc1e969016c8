import { describeScenario } from '../../simulate/describe.js';
import type { Simulation, SimulationRun } from '../../simulate/results.js';
import type { ScenarioSettings } from '../../simulate/scenario.js';
import { labelled, paragraphs, table, timeText } from '../text.js';

interface Column {
  readonly title: string;
  cell(run: SimulationRun): string;
  /** The column is shown only if this holds for some run. @default always */
  appliesTo?(run: SimulationRun): boolean;
}

const COLUMNS: readonly Column[] = [
  { title: 'Pipeline', cell: (run) => run.pipeline },
  { title: 'Success', cell: (run) => percent(run.succeeded, run.calls) },
  {
    title: 'Fallback',
    cell: (run) => percent(run.covered, run.calls),
    appliesTo: (run) => run.covered > 0,
  },
  { title: 'Refused', cell: (run) => percent(run.refused, run.calls) },
  { title: 'p99', cell: ({ calls, p99 }) => (calls > 0 ? timeText(p99) : '-') },
  {
    title: 'Load',
    cell: ({ calls, attempts }) => (calls > 0 ? `${(attempts / calls).toFixed(2)}×` : '-'),
  },
  {
    title: 'Time to recover',
    cell: ({ timeToRecover: ms }) => (typeof ms === 'number' ? `${ms / 1000} s` : 'not recovered'),
    appliesTo: (run) => run.timeToRecover !== undefined,
  },
];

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
    const columns = COLUMNS.filter((it) => own.some((run) => it.appliesTo?.(run) ?? true));
    const rows = own.map((run) => columns.map((column) => column.cell(run)));
    return [
      [`${scenario.name}: ${describeScenario(scenario)}`],
      table([columns.map(({ title }) => title), ...rows]).map((line) => `  ${line}`),
    ];
  });
  return paragraphs(...blocks, LEGEND, labelled('note', notes));
}

/** Never rounds to 0% or 100%, which would hide the few calls that differ. */
function percent(part: number, whole: number): string {
  if (whole === 0) return '-';
  if (part === 0 || part === whole) return part === 0 ? '0%' : '100%';
  const share = (100 * part) / whole;
  if (share < 0.1) return '<0.1%';
  return share > 99.9 ? '>99.9%' : `${share.toFixed(1)}%`;
}
