import type { Scenario, ScenarioPhase } from './scenario.js';

export type ScenarioName =
  'steady' | 'flaky' | 'outage' | 'slow' | 'overload' | 'spike' | 'rate-limited';

/** Calm before, to compare with, and after, to recover in. */
const around = (trouble: ScenarioPhase): ScenarioPhase[] => [
  { duration: '20s' },
  trouble,
  { duration: '60s' },
];

/**
 * The built-in scenarios. Spread one to fit it to your traffic.
 *
 * @example
 * const scenario = { ...scenarios.overload, rate: 20, latency: '300ms', replicas: 4 };
 */
export const scenarios: Readonly<Record<ScenarioName, Readonly<Scenario>>> = {
  steady: { name: 'steady', phases: [{ duration: '60s' }] },
  flaky: { name: 'flaky', failureRate: 0.2, phases: [{ duration: '60s' }] },
  outage: { name: 'outage', phases: around({ duration: '30s', failureRate: 1 }) },
  slow: { name: 'slow', phases: around({ duration: '60s', slowdown: 10, capacity: 10 }) },
  overload: { name: 'overload', phases: around({ duration: '60s', capacity: 0.4 }) },
  spike: { name: 'spike', phases: around({ duration: '20s', load: 3 }) },
  'rate-limited': { name: 'rate-limited', phases: around({ duration: '60s', quota: 0.5 }) },
};
