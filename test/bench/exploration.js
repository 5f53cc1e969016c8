import { printTable, verdict } from './support/report.js';
import { withSpread } from './support/statistics.js';

const CALLS = 10;

export async function exploration({ quick }) {
  const { Test } = await import('@nestjs/testing');
  const { PipelineProvider } = await import('nestjs-resilience-pipelines');
  const { exploreFaults, ResilienceTestingModule } =
    await import('nestjs-resilience-pipelines/testing');
  const api = { retry: true, circuitBreaker: true, timeout: '30s' };
  const imports = [ResilienceTestingModule.forRoot({ pipelines: { api } })];
  const scenario = {
    start: () => Test.createTestingModule({ imports }).compile(),
    async run(app) {
      const pipeline = app.get(PipelineProvider).get('api');
      for (let step = 0; step < CALLS; step++)
        await pipeline.execute(() => step, { operationKey: `step ${step}` });
    },
    check() {},
  };
  const times = [];
  let runs;
  while (times.length < (quick ? 1 : 5)) {
    const startedAt = performance.now();
    ({ runs } = await exploreFaults(scenario));
    times.push((performance.now() - startedAt) / 1000);
  }
  printTable(
    `Exploring ${CALLS} calls, one fault at a time`,
    ['Runs', 's', 'Target', 'Result'],
    [[String(runs), withSpread(times), ...verdict(times, { atMost: 1 })]],
  );
}
