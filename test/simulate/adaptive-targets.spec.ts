import { simulate } from 'nestjs-resilience-pipelines/simulate';
import { served, TUNED } from '../bench/adaptive/scenarios.js';

const adaptive = { bulkhead: { adaptive: true } };
const run = async (pipeline, scenario) =>
  (await simulate({ pipelines: { pipeline }, scenario })).runs[0];

describe('the adaptive limit', () => {
  it.each(TUNED.filter(({ target }) => target))(
    'meets its target: $title',
    async (row) => {
      const result = await run({ ...row.pipeline, ...adaptive }, row.scenario);
      expect(row.measure(result)).toBeGreaterThanOrEqual(row.target);
      expect(result.phases[1].p50).toBeLessThan(500);
      if (row.scenario.rate === 800 && !row.scenario.latency && 'timeToRecover' in result) {
        expect(result.timeToRecover).toBeLessThanOrEqual(2000);
      }
    },
    120_000,
  );

  const phases = (trouble) => [
    { duration: '5s' },
    { duration: '30s', ...trouble },
    { duration: '5s' },
  ];

  it('sends fewer attempts to a dependency that answers 429 or 503 at once', async () => {
    for (const trouble of [{ quota: 0.3 }, { failureRate: 1 }]) {
      const { attempts, calls } = (await run(adaptive, { phases: phases(trouble) })).phases[1];
      expect(attempts / calls).toBeLessThan(0.65);
    }
  });

  it.each([
    ['503s that do not depend on load', { failureRate: 0.3 }],
    ['503s just past what it tolerates', { failureRate: 0.15 }],
    ['a dependency that is merely slow', { slowdown: 10, capacity: 10 }],
  ])('soon refuses hardly any calls in spite of %s', async (_, trouble) => {
    const { seconds } = await run({ timeout: '5s', ...adaptive }, { phases: phases(trouble) });
    const sum = (key) => seconds.slice(15, 35).reduce((total, second) => total + second[key], 0);
    expect(sum('refused') / sum('calls')).toBeLessThan(0.02);
  });

  it('keeps to a given target and minimum, also behind a queue', async () => {
    const scenario = { rate: 400, phases: phases({ capacity: 0.4 }) };
    const bulkhead = { adaptive: { targetLatency: '100ms' }, queueLimit: 5 };
    const tight = await run({ timeout: '5s', bulkhead }, scenario);
    const floored = await run({ bulkhead: { adaptive: { minLimit: 90 } } }, scenario);
    expect(served(tight)).toBeGreaterThan(95);
    expect(tight.seconds[30].limit).toBeLessThan(30);
    expect(Math.min(...floored.seconds.map(({ limit }) => limit))).toBe(90);
  });
});
