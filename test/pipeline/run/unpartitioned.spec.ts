import { errorOf, fail, hang, script, setUp, start } from '../../support/calls.js';

const [a, b] = [{ partition: 'a' }, { partition: 'b' }];
const partitioned = false;

describe('partitioned: false', () => {
  it('gives all partitions one circuit, beside a limit for each', async () => {
    const { pipeline } = setUp({
      circuitBreaker: { consecutiveFailures: 2, partitioned },
      rateLimiter: { permitLimit: 1, window: '1h' },
    });
    await errorOf(pipeline, fail, a);
    await errorOf(pipeline, fail, b);
    expect([pipeline.circuitStateOf('a'), pipeline.circuitStateOf('new')]).toEqual([
      'open',
      'open',
    ]);
  });

  it.each([
    [{ bulkhead: { permitLimit: 1, partitioned } }, 'BULKHEAD_FULL'],
    [{ rateLimiter: { permitLimit: 1, window: '1h', partitioned } }, 'RATE_LIMITED'],
  ])('shares the limit of %j', async (definition, code) => {
    const { pipeline } = setUp(definition);
    start(pipeline, hang, a);
    expect((await errorOf(pipeline, hang, b)).code).toBe(code);
  });

  it('shares a budget', async () => {
    const budget = { ratio: 0, minPerSecond: 1, window: '1s' };
    const { pipeline, events } = setUp({ retry: { delay: 0, budget, partitioned } });
    await errorOf(pipeline, fail, a);
    await errorOf(pipeline, fail, b);
    expect(events('OnRetry')).toHaveLength(1);
  });

  it.each([
    { cache: { ttl: '1h', key: () => 'rates', partitioned } },
    { dedupe: { key: () => 'rates', partitioned } },
  ])('shares the results of %j', async (definition) => {
    const { pipeline } = setUp(definition);
    const work = script('first', 'second');
    const first = pipeline.execute(work, a);
    if (definition.cache) await first;
    expect([await pipeline.execute(work, b), await first]).toEqual(['first', 'first']);
  });
});
