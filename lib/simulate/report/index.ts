import { cellOf, COLUMNS, SUCCESS } from '../columns.js';
import { describeModel, describeScenario, describeSpan } from '../describe.js';
import type { Simulation, SimulationRun } from '../results.js';
import type { ScenarioSettings } from '../scenario.js';
import { inlineChart } from './chart.js';
import { CHART_STYLE, escape } from './markup.js';
import { type Measure, measures } from './measures.js';
import { choiceStyle, PAGE_STYLE } from './page-style.js';
import { labelOf, summaryOf } from './summary.js';

export { renderChart } from './chart.js';

export interface Report extends Simulation {
  /** What the figures depend on beside their scenario, in words. */
  readonly assumptions?: readonly string[];
}

/** One page of tables and charts, which needs no script and no network. */
export function renderReport(
  { runs, notes, assumptions = [] }: Report,
  scenarios: readonly ScenarioSettings[],
): string {
  const names = [...new Set(runs.map(({ pipeline }) => pipeline))];
  const sections = scenarios.map((scenario, index) => {
    const own = runs.filter((run) => run.scenario === scenario.name);
    // The table comes last, so that paper keeps the rest together however long the table is.
    return `<section class="scenario" id="scenario-${index}"><div class="together"><h2>${escape(scenario.name)}</h2>
<p>${escape(`${describeScenario(scenario)} ${describeModel(scenario)}`)}</p>
${chartsOf(own, names)}</div>
${summaryOf(own, names, describeSpan(scenario))}</section>`;
  });
  const terms = COLUMNS.map(({ title, meaning }) => `<dt>${title}</dt><dd>${meaning}</dd>`);
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>Resilience simulation</title>
<style>${PAGE_STYLE}${CHART_STYLE}${choiceStyle(names.length)}</style></head><body>
<header><h1>Resilience simulation</h1>
<p>Each pipeline got the same calls, against a model of a dependency. Use the figures to compare settings: they are not a forecast for a real service.</p></header>
<main>
${choiceOf(names)}
${scenarios.length > 1 ? overviewOf(runs, scenarios, names) : ''}
${listOf('Notes', notes)}
${sections.join('\n')}
${listOf('Assumptions', assumptions)}
<section><h2>How to read this</h2><dl>${terms.join('')}
<dt>Backlog</dt><dd>Calls that the dependency is working on or has queued, even if their callers have left.</dd>
<dt>Charts</dt><dd>The trouble is shaded. A call and all of its attempts count at the time when the call was made. Where a point stands for several seconds, p99 and backlog show the worst of them.</dd></dl></section>
</main></body></html>
`;
}

function listOf(title: string, lines: readonly string[]): string {
  const items = lines.map((line) => `<li>${escape(line)}</li>`).join('');
  return items && `<section><h2>${title}</h2><ul>${items}</ul></section>`;
}

/** The legend of every chart on a screen. Choosing a pipeline in it fades the others. */
function choiceOf(names: readonly string[]): string {
  const choices = names.map(
    (name, index) =>
      `<label><input type="radio" name="only" id="only-${index}">${labelOf(name, names)}</label>`,
  );
  return `<nav role="radiogroup" aria-label="Single out a pipeline"><label><input type="radio" name="only" checked>All pipelines</label>${choices.join('')}</nav>`;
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
      return `<td data-label="${escape(scenario.name)}">${run ? escape(cellOf(SUCCESS, run)) : ''}</td>`;
    });
    return `<tr class="p${names.indexOf(name)}"><th scope="row">${labelOf(name, names)}</th>${cells.join('')}</tr>`;
  });
  return `<section><h2>Success during the trouble</h2><p>Where a scenario has no trouble, the figure is for the whole run.</p><div class="scroll"><table><thead><tr><th scope="col">Pipeline</th>${head.join('')}</tr></thead><tbody>${rows.join('\n')}</tbody></table></div></section>`;
}

function chartsOf(runs: readonly SimulationRun[], names: readonly string[]): string {
  const legend = runs.map(({ pipeline }) => `<span>${labelOf(pipeline, names)}</span>`);
  const charts = Object.values<Measure>(measures)
    .filter((measure) => runs.some(({ seconds }) => measure.of(seconds) !== undefined))
    .map((measure) => inlineChart(runs, measure, names));
  return `<div class="legend">${legend.join('')}</div><div class="charts">${charts.join('\n')}</div>`;
}
