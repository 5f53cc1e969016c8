import { serveDashboard } from './server-support.js';

const noop = () => undefined;
const key = () => 'key';
const store = { get: noop, set: noop, delete: noop };
const RETRY_AFTER = 'respectRetryAfter true; maxRetryAfter 1 min';

/** A strategy's kind and options, and the options that the dashboard shows for them. */
const CASES: [string, unknown, string][] = [
  ['retry', true, `maxRetryAttempts 3; backoffType constant; delay 2 s; ${RETRY_AFTER}`],
  ['retry', { maxRetryAttempts: 0, useJitter: true, budget: true }, 'maxRetryAttempts 0'],
  [
    'retry',
    { delay: [200, '1.5s'], backoffType: 'exponential', maxDelay: '2s', randomizer: noop },
    `maxRetryAttempts 2; delay 200 ms, 1.5 s; ${RETRY_AFTER}`,
  ],
  [
    'retry',
    { delay: 0, useJitter: true, maxDelay: 5, respectRetryAfter: false },
    'maxRetryAttempts 3; delay 0 ms; respectRetryAfter false',
  ],
  [
    'retry',
    { backoffType: 'exponential', delay: '1s', maxDelay: '4s' },
    `maxRetryAttempts 3; backoffType exponential; delay 1 s; ${RETRY_AFTER}`,
  ],
  [
    'retry',
    { backoffType: 'exponential', delay: '1s', maxDelay: '4s', useJitter: true },
    `maxRetryAttempts 3; backoffType exponential; delay 1 s; maxDelay 4 s; useJitter true; ${RETRY_AFTER}`,
  ],
  [
    'retry',
    { maxRetryAttempts: Infinity, backoffType: 'linear', maxDelay: '90s' },
    `maxRetryAttempts Infinity; backoffType linear; delay 2 s; maxDelay 1 min 30 s; ${RETRY_AFTER}`,
  ],
  [
    'circuitBreaker',
    { slowCallDuration: 250, probeTimeout: '5m', shared: false },
    'failureRatio 0.1; minimumThroughput 100; samplingDuration 30 s; slowCallDuration 250 ms; breakDuration 5 s; halfOpenProbes 1; probeTimeout 5 min',
  ],
  [
    'circuitBreaker',
    { consecutiveFailures: 5, breakDuration: Infinity },
    'consecutiveFailures 5; breakDuration Infinity',
  ],
  [
    'rateLimiter',
    { permitLimit: 5000, window: '1d', burst: 9, queueTimeout: '1s' },
    'algorithm sliding-window; permitLimit 5000; window 1 d; queueLimit 0',
  ],
  [
    'rateLimiter',
    { algorithm: 'token-bucket', permitLimit: 5, window: '1h', burst: 9 },
    'algorithm token-bucket; permitLimit 5; window 1 h; burst 9; queueLimit 0',
  ],
  ['bulkhead', { queueTimeout: '1s' }, 'permitLimit 1000; queueLimit 0'],
  [
    'bulkhead',
    { queueLimit: 2, queueTimeout: 1234 },
    'permitLimit 1000; queueLimit 2; queueTimeout 1.234 s',
  ],
  [
    'cache',
    { key, ttl: '5m', store: false, storeTimeout: 5 },
    'ttl 5 min; key (function); maxEntries 1000',
  ],
  [
    'cache',
    { key, ttl: '5m', staleIfError: '1h', store },
    'ttl 5 min; staleIfError 1 h; key (function); store (set); storeTimeout 250 ms',
  ],
  [
    'hedging',
    { delay: 'p95', budget: true },
    'maxHedgedAttempts 1; delay p95; budget.ratio 0.2; budget.minPerSecond 10; budget.window 10 s',
  ],
  ['timeout', { timeout: Infinity, onTimeout: noop }, 'timeout Infinity'],
  ['totalTimeout', '30s', 'timeout 30 s'],
  ['chaos', { enabled: false, fault: true, latency: '1s' }, 'enabled false'],
  ['chaos', { fault: true, onLatencyInjected: noop }, 'injectionRate 0.001; fault (set)'],
  [
    'chaos',
    { latency: { delay: 300, injectionRate: 0.5 }, fault: { enabled: false, status: 503 } },
    'latency.injectionRate 0.5; latency.delay 300 ms',
  ],
  ['chaos', { latency: [{ value: 5 }] }, 'injectionRate 0.001; latency.choices (hidden)'],
];

describe("a strategy's options on the dashboard", () => {
  it.each(CASES)('of %s %j are those with an effect, with units', async (kind, options, shown) => {
    const resilience = { pipelines: { payments: { [kind]: options } } };
    const { detail } = await serveDashboard(undefined, { resilience });
    const [strategy] = (await detail()).strategies;
    expect(strategy.options.map((row) => row.join(' ')).sort()).toEqual(shown.split('; ').sort());
  });
});
