import { printTable, verdict } from './support/report.js';
import { figure, withSpread } from './support/statistics.js';

const PIPELINES = {
  'No protection': {},
  'Timeout of 1 s, which most calls reach': { timeout: '1s' },
  'Retry, circuit breaker and timeout': { retry: true, circuitBreaker: true, timeout: '1s' },
  'Retry and timeout: a retry storm': { retry: true, timeout: '1s' },
};

export async function simulation({ quick }) {
  const { scenarios, simulate } = await import('nestjs-resilience-pipelines/simulate');
  // The scenario lasts 140 s.
  const scenario = { ...scenarios.overload, rate: 100_000 / 140 };
  const rows = [];
  for (const [name, pipeline] of Object.entries(PIPELINES)) {
    const times = [];
    let runs;
    while (times.length < (quick ? 1 : 3)) {
      const startedAt = performance.now();
      ({ runs } = await simulate({ pipelines: { pipeline }, scenario }));
      times.push((performance.now() - startedAt) / 1000);
    }
    rows.push([
      name,
      figure(runs[0].attempts),
      withSpread(times),
      ...verdict(times, { atMost: 5 }),
    ]);
  }
  printTable(
    'Simulating 100,000 calls in `overload`',
    ['Pipeline', 'Attempts', 's', 'Target', 'Result'],
    rows,
  );
}
