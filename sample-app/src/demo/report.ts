import type { Measurement } from './lane.js';
import type { Sample } from './traffic.js';

export interface Row extends Measurement {
  phase: string;
  pipeline: 'with' | 'without';
}

const HEADINGS = ['Phase', 'Pipeline', 'Requests', 'Success', 'p99', 'Upstream calls'];
/** The columns after these hold figures, which align to the right. */
const TEXT_COLUMNS = 2;

export function table(rows: Row[]): string {
  const lines = [HEADINGS, ...rows.map(cells)];
  const align = (cell: string, column: number) => {
    const width = Math.max(...lines.map((line) => line[column]?.length ?? 0));
    return column < TEXT_COLUMNS ? cell.padEnd(width) : cell.padStart(width);
  };
  return lines.map((line) => line.map(align).join('   ')).join('\n');
}

/** Says how long callers still saw errors once the service was back: the price of a breaker. */
export function recoveryNote(samples: Sample[]): string {
  const firstGood = samples[samples.findLastIndex(({ ok }) => !ok) + 1];
  if (!firstGood) return 'With the pipeline, requests were still failing at the end.';
  const seconds = (firstGood.sentAtMs / 1000).toFixed(1);
  return `With the pipeline, every request succeeded from ${seconds} s into the recovery.`;
}

function cells({ phase, pipeline, samples, upstreamCalls }: Row): string[] {
  const successRate = samples.filter(({ ok }) => ok).length / samples.length;
  return [
    phase,
    pipeline,
    String(samples.length),
    `${(successRate * 100).toFixed(1)}%`,
    `${p99(samples).toFixed(0)} ms`,
    String(upstreamCalls),
  ];
}

/** By nearest rank, over failed requests too. */
function p99(samples: Sample[]): number {
  const latencies = samples.map(({ latencyMs }) => latencyMs).sort((a, b) => a - b);
  return latencies[Math.ceil(latencies.length * 0.99) - 1] ?? NaN;
}
