import { setTimeout as sleep } from 'node:timers/promises';
import { ourLogs } from '../../support/nest.js';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';
import { passed, shop } from '../../support/store/limits.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const shared = true;
const warnings = () =>
  ourLogs()
    .filter(({ message }) => message.includes('different options'))
    .map(({ message }) => message);

eachStore('Replicas that disagree', ({ replica }) => {
  const limited = (options) =>
    shop(replica, { rateLimiter: { shared, permitLimit: 10, window: '1h', ...options } });
  const pair = async (one, other) => {
    const both = [await shop(replica, one), await shop(replica, other)];
    await until(() => warnings().length >= 2);
    return both;
  };
  const limiters = (algorithm, one, other) =>
    pair(
      { rateLimiter: { shared, algorithm, ...one } },
      { rateLimiter: { shared, algorithm, ...other } },
    );

  describe.each(ALGORITHMS)('%s', (algorithm) => {
    it.each([undefined, 'tenant'])(
      'keep what the longer window has spent, and renew the shorter (partition %s)',
      async (partition) => {
        const [long, short] = await limiters(
          algorithm,
          { permitLimit: 10, window: '1h' },
          { permitLimit: 2, window: 50 },
        );
        const calls = async (one, count) =>
          passed(await one.calls(count, undefined, { partition }));
        expect(await calls(long, 4)).toBe(4);
        await sleep(160);
        expect(await calls(short, 5)).toBe(2);
        await sleep(80);
        expect(await calls(short, 5)).toBe(2);
        await sleep(80);
        expect(await calls(long, 10)).toBe(2);
      },
    );

    it('admit no more between them than the higher limit', async () => {
      const both = await limiters(
        algorithm,
        { permitLimit: 10, window: '1h' },
        { permitLimit: 20, window: '1h' },
      );
      const admitted = [0, 0];
      for (let turn = 1; turn <= 40; turn++)
        admitted[turn % 2] += passed(await both[turn % 2].calls(1));
      expect(admitted).toEqual([5, 15]);
    });
  });

  it('keep the retries that the longer budget has spent', async () => {
    const retry = (window, minPerSecond) => ({
      retry: { maxRetryAttempts: 1, delay: 0, budget: { shared, ratio: 0, window, minPerSecond } },
    });
    const [long, short] = await pair(retry('1h', 4 / 3600), retry(50, 1000));
    const retried = async (one) => {
      const result = await one.call(
        ({ attemptNumber }) => attemptNumber || Promise.reject(new Error('down')),
      );
      await sleep(70);
      return result === 'ok';
    };
    for (const one of [long, long, short, short]) expect(await retried(one)).toBe(true);
    await long.call();
    await sleep(300);
    expect(await retried(long)).toBe(false);
  });

  it('keep the failures that the longer sampling has counted', async () => {
    const breaker = (samplingDuration) => ({
      circuitBreaker: { shared, samplingDuration, minimumThroughput: 7, breakDuration: '1h' },
    });
    const [long, short] = await pair(breaker('1h'), breaker(50));
    const fail = () => Promise.reject(new Error('down'));
    for (const one of [long, short, short, long]) {
      expect(await one.calls(2, fail)).toEqual(['down', 'down']);
      await sleep(150);
    }
    await until(() => short.pipeline.circuitState === 'open');
  });

  it('each warn once, and say how', async () => {
    await limited({});
    await limited({ window: '500ms', permitLimit: 20, queueLimit: 3 });
    await limited({ window: '500ms', permitLimit: 20 });
    await until(() => warnings().length >= 3);
    await sleep(100);
    expect(warnings().sort()).toEqual([
      expect.stringContaining(
        'shared rateLimiter of shop: permitLimit is 10 here and 20 there, window is 3600000 ms here and 500 ms there.',
      ),
      expect.stringContaining('permitLimit is 20 here and 10 there'),
      expect.stringContaining('permitLimit is 20 here and 10 there'),
    ]);
  });

  it.each([
    [
      { bulkhead: { shared, permitLimit: 1 } },
      { bulkhead: { shared, permitLimit: 2 } },
      'permitLimit is 1 here and 2 there.',
    ],
    [
      { circuitBreaker: { shared } },
      { circuitBreaker: { shared, consecutiveFailures: 3 } },
      'consecutiveFailures is none here and 3 there.',
    ],
    [
      { rateLimiter: { shared, permitLimit: 1, window: Infinity } },
      { rateLimiter: { shared, permitLimit: 1, window: 5, algorithm: 'token-bucket' } },
      'window is Infinity here and 5 ms there. Each algorithm counts its own permits.',
    ],
  ])('warn of %j beside %j', async (one, other, text) => {
    await pair(one, other);
    expect(warnings()).toContainEqual(expect.stringContaining(text));
  });

  it('do not warn while an update spreads, nor when a newcomer takes it up', async () => {
    const [first] = [await limited({}), await limited({})];
    await first.update({ rateLimiter: { permitLimit: 50 } });
    await limited({});
    await sleep(200);
    expect(warnings()).toEqual([]);
  });
});
