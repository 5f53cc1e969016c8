import os from 'node:os';
import { figure, median } from './statistics.js';

export function describeMachine() {
  const memory = Math.round(os.totalmem() / 2 ** 30);
  const cores = `${os.availableParallelism()} cores of ${os.cpus()[0]?.model}`;
  return `${cores}, ${memory} GB, ${os.type()} ${os.arch()}, Node ${process.versions.node}`;
}

/** In Markdown, as the docs have it. */
export function printTable(title, head, rows) {
  const widths = head.map((_, column) =>
    Math.max(...[head, ...rows].map((row) => row[column].length)),
  );
  const line = (cells) =>
    `| ${cells.map((cell, column) => cell.padEnd(widths[column])).join(' | ')} |`;
  const rule = widths.map((width) => '-'.repeat(width));
  console.log(['', title, '', ...[head, rule, ...rows].map(line)].join('\n'));
}

/** The cells "Target" and "Result", judged on the median. Empty where there is no target. */
export function verdict(values, { atMost, atLeast } = {}) {
  if (atMost === undefined && atLeast === undefined) return ['', ''];
  const met = atMost === undefined ? median(values) >= atLeast : median(values) <= atMost;
  const target = atMost === undefined ? `≥ ${figure(atLeast)}` : `≤ ${figure(atMost)}`;
  return [target, met ? 'met' : 'missed'];
}
