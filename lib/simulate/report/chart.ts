import { formatNumber } from '../format.js';
import type { SimulationRun } from '../results.js';
import { BASELINE, CHART_STYLE, escape, lineOf } from './markup.js';
import { type Measure, measures } from './measures.js';
import { linearScale, logScale, roundTicks, type Scale } from './scale.js';

export type MeasureName = keyof typeof measures;

interface Size {
  readonly width: number;
  readonly height: number;
}

interface Point {
  readonly second: number;
  readonly value: number | undefined;
}

type Place = (value: number) => number;

const MARGIN = { top: 32, right: 16, bottom: 24, left: 50 };
/** A longer run has several seconds in each point. */
const MOST_POINTS = 200;
/** So has a run with so few calls a second that its lines would show only noise. */
const FEWEST_CALLS = 20;
const LEGEND_ROW = 20;
/** A generous guess, since nothing here can measure text. */
const LETTER_WIDTH = 7;

const round = (value: number): number => Math.round(value * 10) / 10;

/** One scenario's runs as an SVG file, with its own styles and legend. */
export function renderChart(
  runs: readonly SimulationRun[],
  measure: MeasureName,
  size: Size = { width: 720, height: 280 },
): string {
  const names = runs.map(({ pipeline }) => pipeline);
  let [x, y] = [MARGIN.left, size.height + 10];
  const legend = names.map((name) => {
    const width = 50 + name.length * LETTER_WIDTH;
    if (x > MARGIN.left && x + width > size.width) [x, y] = [MARGIN.left, y + LEGEND_ROW];
    const key = `<path d="M${x} ${y}h28" ${lineOf(name, names)}/><text x="${x + 34}" y="${y + 4}">${escape(name)}</text>`;
    x += width;
    return key;
  });
  const paper = `<style>${CHART_STYLE}</style><rect class="paper" width="100%" height="100%" rx="6"/>`;
  const content = `${paper}<g transform="translate(8 8)">${plot(runs, measures[measure], names, size)}${legend.join('')}</g>`;
  const whole = { width: size.width + 16, height: y + LEGEND_ROW + 8 };
  return svg(measures[measure], whole, content).replace(
    '<svg',
    '<svg xmlns="http://www.w3.org/2000/svg"',
  );
}

/** The same chart for a page, which has the styles and the legend. `names` gives the colours. */
export function inlineChart(
  runs: readonly SimulationRun[],
  measure: Measure,
  names: readonly string[],
): string {
  const size = { width: 360, height: 210 };
  return svg(measure, size, plot(runs, measure, names, size));
}

/** One run's successes, without axes, for a row of a table. */
export function sparkline(run: SimulationRun, names: readonly string[]): string {
  const [width, height] = [140, 24];
  const x = (second: number): number => round((width * second) / run.seconds.length);
  const y = (share: number): number => round(height - 2 - (height - 4) * share);
  const line = pathOf(pointsOf(run, measures.success), x, y);
  return `<svg width="${width}" height="${height}" aria-hidden="true">${shadeOf(run, x, 0, height)}<path d="${line}" ${lineOf(run.pipeline, names)}/></svg>`;
}

function shadeOf(run: SimulationRun | undefined, x: Place, top: number, bottom: number): string {
  const areas = (run?.phases ?? [])
    .filter(({ isNormal }) => !isNormal)
    .map(({ start, duration }) => [x(start / 1000), x((start + duration) / 1000)])
    .map(([left, right]) => `M${left} ${top}H${right}V${bottom}H${left}z`);
  return `<path class="trouble" d="${areas.join('')}"/>`;
}

function pathOf(points: readonly Point[], x: Place, y: Place): string {
  const steps = points.map(({ second, value }, at) => {
    if (value === undefined) return '';
    const start = points[at - 1]?.value === undefined ? `M${x(second) - 1} ${y(value)}` : '';
    return `${start}L${x(second)} ${y(value)}`;
  });
  return steps.join('');
}

function svg({ title }: Measure, { width, height }: Size, content: string): string {
  return `<svg class="chart" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img" aria-label="${title}, over time">${content}</svg>`;
}

function plot(
  runs: readonly SimulationRun[],
  measure: Measure,
  names: readonly string[],
  { width, height }: Size,
): string {
  // The baseline is drawn first, and wider, so that a line that is the same leaves it visible.
  const lines = runs
    .toSorted((a, b) => Number(b.pipeline === BASELINE) - Number(a.pipeline === BASELINE))
    .map((run) => ({ name: run.pipeline, points: pointsOf(run, measure) }));
  const values = lines.flatMap(({ points }) => points.flatMap(({ value }) => value ?? []));
  const scale = scaleFor(measure, values);
  const duration = runs[0]?.seconds.length ?? 1;
  const [left, right, top] = [MARGIN.left, width - MARGIN.right, MARGIN.top];
  const bottom = height - MARGIN.bottom;
  const x = (second: number): number => round(left + ((right - left) * second) / duration);
  const y = (value: number): number => round(bottom - (bottom - top) * scale.place(value));

  const grid = scale.ticks.map(
    (tick) =>
      `<path class="grid" d="M${left} ${y(tick)}H${right}"/><text x="${left - 6}" y="${y(tick) + 4}" text-anchor="end">${measure.format(tick)}</text>`,
  );
  const [unit, perUnit] = duration > 18_000 ? ['h', 3600] : duration > 600 ? ['min', 60] : ['s', 1];
  const times = roundTicks(duration / perUnit, Math.floor(width / 60))
    .filter((tick) => tick * perUnit <= duration)
    .map(
      (tick) =>
        `<path class="axis" d="M${x(tick * perUnit)} ${bottom}v4"/><text x="${x(tick * perUnit)}" y="${bottom + 17}" text-anchor="middle">${formatNumber(tick)} ${unit}</text>`,
    );
  const paths = lines.map(
    ({ name, points }) =>
      `<g class="p${names.indexOf(name)}"><path d="${pathOf(points, x, y)}" ${lineOf(name, names)}><title>${escape(name)}</title></path></g>`,
  );
  return [
    `<text class="heading" y="16">${measure.title}</text>`,
    shadeOf(runs[0], x, top, bottom),
    ...grid,
    `<path class="axis" d="M${left} ${bottom}H${right}"/>`,
    ...times,
    ...paths,
  ].join('');
}

function scaleFor({ top, isLogarithmic }: Measure, values: readonly number[]): Scale {
  if (isLogarithmic) return logScale(values);
  if (top) return linearScale([0, 0.25, 0.5, 0.75, 1].map((share) => share * top));
  return linearScale(roundTicks(Math.max(0, ...values), 5));
}

function pointsOf({ seconds, calls }: SimulationRun, measure: Measure): Point[] {
  const forCalls = Math.min((FEWEST_CALLS * seconds.length) / (calls || 1), seconds.length / 20);
  const width = Math.ceil(Math.max(seconds.length / MOST_POINTS, forCalls));
  return Array.from({ length: Math.ceil(seconds.length / width) }, (_, index) => {
    const group = seconds.slice(index * width, (index + 1) * width);
    return { second: index * width + group.length / 2, value: measure.of(group) };
  });
}
