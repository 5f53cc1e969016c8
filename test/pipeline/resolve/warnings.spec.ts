import { ourLogs, start } from '../../support/nest.js';

/** The options that start-up warns of, with a pipeline for each definition. */
async function warnedOf(pipelines) {
  await start({ pipelines });
  return ourLogs().flatMap(({ message }) => /^pipelines\.(\S+): \S/.exec(message)?.[1] ?? []);
}

describe('start-up warns', () => {
  it('of a first retry that cannot fit in the total timeout', async () => {
    const within = (retry) => ({ totalTimeout: 1000, retry });
    const warned = await warnedOf({
      equal: within({ delay: 1000 }),
      listed: within({ delay: [2000, 1] }),
      shorter: within({ delay: 999 }),
      laterOne: within({ delay: [1, 2000] }),
      capped: within({ delay: 2000, maxDelay: 500 }),
      none: within({ delay: 2000, maxRetryAttempts: 0 }),
      jittered: within({ delay: 1100, useJitter: true }),
      generated: within({ delay: 2000, delayGenerator: () => 1 }),
    });
    expect(warned).toEqual(['equal.retry.delay', 'listed.retry.delay']);
  });

  it('of a breaker that hanging or slow calls cannot open', async () => {
    const around = (circuitBreaker, timeout = 1000) => ({ circuitBreaker, timeout });
    const warned = await warnedOf({
      short: around({ samplingDuration: 1999 }),
      enough: around({ samplingDuration: 2000 }),
      streak: around({ consecutiveFailures: 3 }, 60_000),
      never: around({ slowCallDuration: 1000 }),
      slow: around({ slowCallDuration: 999 }),
    });
    expect(warned).toEqual([
      'short.circuitBreaker.samplingDuration',
      'never.circuitBreaker.slowCallDuration',
    ]);
  });

  it('of a last hedge that would start too late', async () => {
    const within = (delay, maxHedgedAttempts = 2) => ({
      totalTimeout: 1000,
      hedging: { delay, maxHedgedAttempts },
    });
    const warned = await warnedOf({
      late: within(500),
      early: within(499),
      never: within(Infinity),
      learnt: within('p95'),
    });
    expect(warned).toEqual(['late.hedging.delay']);
  });

  it('of options of a limit that have no effect', async () => {
    const rate = { permitLimit: 1, window: '1s' };
    const warned = await warnedOf({
      window: { rateLimiter: { ...rate, burst: 5 } },
      bucket: { rateLimiter: { ...rate, burst: 5, algorithm: 'token-bucket' } },
      noQueue: { rateLimiter: { ...rate, queueTimeout: '1s' } },
      queue: { bulkhead: { queueLimit: 1, queueTimeout: '1s' } },
      fixed: { bulkhead: { permitLimit: 2, adaptive: true } },
      moving: { timeout: '1s', bulkhead: { permitLimit: 3, adaptive: true } },
      aimed: { bulkhead: { adaptive: { targetLatency: 100 } } },
      aimless: { bulkhead: { adaptive: true } },
    });
    expect(warned).toEqual([
      'window.rateLimiter.burst',
      'noQueue.rateLimiter.queueTimeout',
      'fixed.bulkhead.adaptive',
      'aimless.bulkhead.adaptive',
    ]);
  });

  it('of no timeout that equals the total timeout', async () => {
    expect(await warnedOf({ pay: { totalTimeout: 1000, timeout: 1000 } })).toEqual([]);
  });
});
