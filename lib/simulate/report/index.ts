import { COLUMNS } from '../columns.js';
import { describeScenario } from '../describe.js';
import { formatShare } from '../format.js';
import type { Simulation, SimulationRun } from '../results.js';
import type { ScenarioSettings } from '../scenario.js';
import { inlineChart } from './chart.js';
import { CHART_STYLE, escape, PAGE_STYLE } from './markup.js';
import { type Measure, measures } from './measures.js';
import { labelOf, summaryOf } from './summary.js';

export { renderChart } from './chart.js';

/** One page of tables and charts, which needs no script and no network. */
export function renderReport(
  { runs, notes }: Simulation,
  scenarios: readonly ScenarioSettings[],
): string {
  const names = [...new Set(runs.map(({ pipeline }) => pipeline))];
  const sections = scenarios.map((scenario, index) => {
    const own = runs.filter((run) => run.scenario === scenario.name);
    return `<section id="scenario-${index}"><h2>${escape(scenario.name)}</h2>
<p>${escape(describeScenario(scenario))}</p>
${summaryOf(own, names)}
${chartsOf(own, names)}</section>`;
  });
  const leftOut = notes.map((note) => `<li>${escape(note)}</li>`).join('');
  const terms = COLUMNS.map(({ title, meaning }) => `<dt>${title}</dt><dd>${meaning}</dd>`);
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Resilience simulation</title>
<style>${PAGE_STYLE}${CHART_STYLE}</style></head><body>
<header><h1>Resilience simulation</h1>
<p>Each pipeline got the same calls, against a model of a dependency. Use the figures to compare settings: they are not a forecast for a real service.</p></header>
<main>
${scenarios.length > 1 ? overviewOf(runs, scenarios, names) : ''}
${leftOut && `<section><h2>Notes</h2><ul>${leftOut}</ul></section>`}
${sections.join('\n')}
<section><h2>How to read this</h2><dl>${terms.join('')}
<dt>Backlog</dt><dd>Calls that the dependency is working on or has queued, even if their callers have left.</dd>
<dt>Charts</dt><dd>A call counts at the time when it was made. Where a point stands for several seconds, p99 and backlog show the worst of them.</dd></dl></section>
</main></body></html>
`;
}

function overviewOf(
  runs: readonly SimulationRun[],
  scenarios: readonly ScenarioSettings[],
  names: readonly string[],
): string {
  const head = scenarios.map(
    ({ name }, index) => `<th scope="col"><a href="#scenario-${index}">${escape(name)}</a></th>`,
  );
  const rows = names.map((name) => {
    const cells = scenarios.map((scenario) => {
      const run = runs.find((it) => it.pipeline === name && it.scenario === scenario.name);
      return `<td data-label="${escape(scenario.name)}">${run?.calls ? escape(formatShare(run.succeeded / run.calls)) : '–'}</td>`;
    });
    return `<tr><th scope="row">${labelOf(name, names)}</th>${cells.join('')}</tr>`;
  });
  return `<section><h2>Success in each scenario</h2><div class="scroll"><table><thead><tr><th scope="col">Pipeline</th>${head.join('')}</tr></thead><tbody>${rows.join('\n')}</tbody></table></div></section>`;
}

function chartsOf(runs: readonly SimulationRun[], names: readonly string[]): string {
  const legend = runs.map(({ pipeline }) => `<span>${labelOf(pipeline, names)}</span>`);
  if (runs[0]?.phases.some(({ isNormal }) => !isNormal)) {
    legend.push(
      '<span><svg class="key" aria-hidden="true"><path class="trouble" stroke="#e5a000" d="M0 0h30v10H0z"/></svg>trouble</span>',
    );
  }
  const charts = Object.values<Measure>(measures)
    .filter((measure) => runs.some(({ seconds }) => measure.of(seconds) !== undefined))
    .map((measure) => inlineChart(runs, measure, names));
  return `<div class="legend">${legend.join('')}</div><div class="charts">${charts.join('\n')}</div>`;
}
