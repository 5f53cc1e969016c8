import { formatDuration, formatNumber, formatShare } from '../format.js';
import type { SimulatedSecond } from '../results.js';

/** What a chart shows over time. */
export interface Measure {
  readonly title: string;
  /** The value of some seconds together, or `undefined` if they have none. */
  readonly of: (seconds: readonly SimulatedSecond[]) => number | undefined;
  readonly format: (value: number) => string;
  /** The top of the axis, if it is not taken from the values. */
  readonly top?: number;
  /** For values that differ a hundredfold between calm and trouble. */
  readonly isLogarithmic?: boolean;
}

type Field = 'calls' | 'succeeded' | 'attempts' | 'backlog' | 'limit' | 'p99';

const sum = (seconds: readonly SimulatedSecond[], field: Field): number =>
  seconds.reduce((total, it) => total + (it[field] ?? 0), 0);
const highest = (seconds: readonly SimulatedSecond[], field: Field): number =>
  seconds.reduce((most, it) => Math.max(most, it[field] ?? 0), 0);
const compact = (value: number): string =>
  value < 10_000 ? formatNumber(value) : `${formatNumber(value / 1000)}k`;

export const measures = {
  success: {
    title: 'Calls that succeeded',
    of: (all) => (sum(all, 'calls') > 0 ? sum(all, 'succeeded') / sum(all, 'calls') : undefined),
    format: formatShare,
    top: 1,
  },
  p99: {
    title: 'p99 latency (log scale)',
    of: (all) => (sum(all, 'calls') > 0 ? highest(all, 'p99') : undefined),
    format: formatDuration,
    isLogarithmic: true,
  },
  attempts: {
    title: 'Attempts for each second’s calls',
    of: (all) => sum(all, 'attempts') / all.length,
    format: compact,
  },
  backlog: {
    title: 'Backlog at the dependency, in calls',
    of: (all) => highest(all, 'backlog'),
    format: compact,
  },
  limit: {
    title: 'Bulkhead limit, in calls at once',
    of: (all) => (Number.isFinite(all[0]?.limit) ? sum(all, 'limit') / all.length : undefined),
    format: compact,
  },
} satisfies Record<string, Measure>;
