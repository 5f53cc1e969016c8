// The scenarios by which the adaptive limit is judged. Each has its trouble in the second phase.

const during = (trouble, duration = '60s') => ({
  phases: [{ duration: '10s' }, { duration, ...trouble }, { duration: '10s' }],
});
const busy = { rate: 800, workers: 50 };
const light = { rate: 20, latency: '100ms', workers: 3 };
const mix = (quick, slow, share) => [
  { value: quick, weight: 1 - share },
  { value: slow, weight: share },
];

/** Of the calls that the dependency had the capacity for, the percentage that succeeded. */
export const served = ({ phases: [, trouble] }) => (100 * trouble.succeeded) / trouble.possible;
const admitted = ({ calls, refused }) => (100 * (calls - refused)) / calls;

const row = (title, scenario, { target, measure = served, pipeline = { timeout: '1s' } } = {}) => ({
  title,
  scenario,
  target,
  measure,
  pipeline,
});

/** The constants were chosen on these, and on a few like them. */
export const TUNED = [
  row('Capacity falls to 40%', { ...busy, ...during({ capacity: 0.4 }) }, { target: 95 }),
  row('Service takes three times as long', { ...busy, ...during({ slowdown: 3 }) }, { target: 95 }),
  row('Capacity falls to 10%', { ...busy, ...during({ capacity: 0.1 }) }, { target: 90 }),
  row('40%, ten replicas', { ...busy, replicas: 10, ...during({ capacity: 0.4 }) }, { target: 90 }),
  row(
    '40%, latencies of 10 and 210 ms',
    { ...busy, latency: mix(10, 210, 0.2), ...during({ capacity: 0.4 }) },
    { target: 90 },
  ),
  row('40%, 20 calls a second', { ...light, ...during({ capacity: 0.4 }) }, { target: 90 }),
  row('40%, 16 calls a second on one worker', {
    rate: 16,
    workers: 1,
    ...during({ capacity: 0.4 }),
  }),
  row('40%, no timeout', { ...busy, ...during({ capacity: 0.4 }) }, { target: 95, pipeline: {} }),
  row('40% for ten minutes', { rate: 200, ...during({ capacity: 0.4 }, '10m') }, { target: 95 }),
  row(
    'Three times slower, same capacity',
    { ...busy, ...during({ slowdown: 3, capacity: 3 }) },
    { target: 97 },
  ),
  row('Ten times slower, same capacity', { rate: 200, ...during({ slowdown: 10, capacity: 10 }) }),
  row(
    'Six times slower, same workers',
    { rate: 200, latency: 100, ...during({ slowdown: 6 }) },
    { pipeline: { timeout: '2s' } },
  ),
  row('A quota of half the traffic', { rate: 200, ...during({ quota: 0.5 }) }, { target: 90 }),
  row(
    'Healthy, from a cold start: admitted',
    { ...busy, ...during({}, '10s') },
    { target: 99.9, measure: admitted },
  ),
  row(
    'Healthy, 16 calls a second: admitted',
    { rate: 16, workers: 1, ...during({}, '5m') },
    { target: 98, measure: admitted },
  ),
  row(
    'Healthy, 2% of calls take 3 s: admitted',
    { rate: 300, workers: 200, latency: mix(20, 3000, 0.02), ...during({}) },
    { target: 99.9, measure: admitted, pipeline: { timeout: '10s' } },
  ),
];

/** No constant or rule was chosen on these. */
export const UNTUNED = [
  row(
    '5 ms calls at 3,000 a second, 25%',
    { rate: 3000, latency: 5, ...during({ capacity: 0.25 }, '20s') },
    { pipeline: { timeout: 250 } },
  ),
  row(
    '2 s calls, 50%',
    { rate: 50, latency: '2s', patience: '1m', ...during({ capacity: 0.5 }, '5m') },
    { pipeline: { timeout: '20s' } },
  ),
  row(
    '40%, with three retries',
    { rate: 400, ...during({ capacity: 0.4 }) },
    { pipeline: { retry: { delay: 100 }, timeout: '1s' } },
  ),
  row('40%, fifty replicas', { ...busy, replicas: 50, ...during({ capacity: 0.4 }) }),
  row(
    '30%, a spread of σ 1.2',
    { rate: 400, spread: 1.2, ...during({ capacity: 0.3 }) },
    { pipeline: { timeout: '2s' } },
  ),
  row('Five times the traffic', { rate: 200, ...during({ load: 5 }, '30s') }),
  row(
    'Healthy, 5% of calls take 700 ms: admitted',
    { rate: 150, workers: 50, latency: mix(10, 700, 0.05), ...during({}) },
    { measure: admitted, pipeline: { timeout: '3s' } },
  ),
];
