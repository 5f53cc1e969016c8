/** @import { Sample } from '../../protocol.js' */
import { HISTORY_SECONDS } from '../../protocol.js';
import { byId, html, setText } from './dom.js';
import { duration, figure } from './format.js';
import { CALLS, FAILURES, MISTAKES, model, P50, P95, P99, REFUSALS, RETRIES } from './model.js';
import { createPlot } from './plot.js';

/**
 * @param {string} title
 * @param {[column: number, className: string][]} series
 * @param {(value: number) => string} format
 */
function createChart(title, series, format, { hidesWhenEmpty = false } = {}) {
  const plot = createPlot(series, HISTORY_SECONDS);
  const peak = html('span');
  const readings = series.map(([column, name]) => ({ column, name, value: html('b') }));
  const legend = readings.map(({ name, value }) =>
    series.length > 1 ? html('span', { class: `key ${name}` }, `${name} `, value) : value,
  );
  const chart = byId('charts').appendChild(
    html(
      'figure',
      { 'aria-label': title },
      html('figcaption', {}, html('span', {}, title), ...legend.reverse()),
      plot.element,
      html('div', { class: 'axis' }, `${HISTORY_SECONDS / 60} min ago`, peak, 'now'),
    ),
  );

  /** @param {Sample[]} samples */
  return (samples) => {
    const latest = samples.findLast(([second]) => second === model.second);
    const highest = plot.draw(samples);
    chart.hidden = hidesWhenEmpty && highest === 0;
    setText(peak, `peak ${format(highest)}`);
    for (const { column, value } of readings) {
      // A second without calls has no latency, which is not a latency of zero.
      const unknown = column >= P50 && column <= P99 && !latest?.[CALLS];
      setText(value, unknown ? '–' : format(latest?.[column] ?? 0));
    }
  };
}

/** @param {number} value */
const rate = (value) => `${figure(value)}/s`;

const charts = [
  createChart('Calls', [[CALLS, 'calls']], rate),
  createChart('Failures', [[FAILURES, 'failures']], rate),
  createChart('Retries', [[RETRIES, 'retries']], rate),
  createChart('Refusals', [[REFUSALS, 'refusals']], rate),
  createChart('Misconfigured calls', [[MISTAKES, 'failures']], rate, { hidesWhenEmpty: true }),
  createChart(
    'Latency',
    [
      [P99, 'p99'],
      [P95, 'p95'],
      [P50, 'p50'],
    ],
    duration,
  ),
];

/** @param {Sample[]} samples */
export function drawCharts(samples) {
  for (const draw of charts) draw(samples);
}
