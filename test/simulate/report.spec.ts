import { scenarios, simulate } from 'nestjs-resilience-pipelines/simulate';
import { describeScenario } from '../../lib/simulate/describe.js';
import { renderChart, renderReport } from '../../lib/simulate/report/index.js';
import { readScenario } from '../../lib/simulate/simulate.js';
import { lasting } from './support.js';

const pageOf = async (pipelines, scenario) =>
  renderReport(await simulate({ pipelines, scenario }), [readScenario(scenario)]);

it.each([
  [
    'flaky',
    '100 calls a second for 60 s, to a dependency that takes 50 ms and fails 20% of attempts.',
  ],
  [
    { ...scenarios.slow, rate: 1, replicas: 3 },
    '1 call a second from 3 replicas for 140 s, to a dependency that takes 50 ms. From 20 s to 80 s, calls take 10 times as long and the dependency keeps its capacity.',
  ],
])('describes %j', (scenario, text) => {
  expect(describeScenario(readScenario(scenario))).toBe(text);
});

describe('the page', () => {
  it('keeps names as text, in notes too', async () => {
    const name = '"><script>&';
    const page = await pageOf({ [name]: { dedupe: { key: () => 'a' } } }, lasting('2s', { name }));
    expect(page).not.toContain('<script');
    expect(page).toContain('<li>&#34;&#62;&#60;script&#62;&#38;: its dedupe');
  });

  it('charts a limit only where there is a bulkhead', async () => {
    expect(await pageOf({ a: {} }, lasting('2s'))).not.toContain('Bulkhead limit');
    expect(await pageOf({ a: {}, b: { bulkhead: true } }, lasting('2s'))).toContain(
      'Bulkhead limit',
    );
  });

  it.each([
    ['no calls', { phases: [{ duration: '1s', load: 0 }] }],
    ['a run of hours', lasting('6h', { rate: 0.2 })],
  ])('stays small and has only real figures for %s', async (_, scenario) => {
    const page = await pageOf({ a: {} }, scenario);
    expect(page).not.toMatch(/NaN|undefined|Infinity|https?:/);
    expect(page.length).toBeLessThan(30_000);
  });
});

it('draws an outage as a line that falls to the axis where the shading starts', async () => {
  const { runs } = await simulate({ pipelines: { '(no protection)': {} }, scenario: 'outage' });
  const chart = renderChart(runs, 'success');
  const [left, top, right, bottom] = /"trouble" d="M(\S+) (\S+)H(\S+)V(\S+)H/
    .exec(chart)
    .slice(1)
    .map(Number);
  const points = [...chart.matchAll(/L([\d.]+) ([\d.]+)/g)].map(([, x, y]) => [+x, +y]);
  expect(points).toHaveLength(110);
  for (const [x, y] of points) expect(y).toBe(x > left && x < right ? bottom : top);
  expect(chart).toMatch(/^<svg xmlns=.*<style>.*class="line baseline"/s);
});
