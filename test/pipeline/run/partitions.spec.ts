import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines/core';
import { Subject } from 'rxjs';
import { boom, errorOf, fail, hang, script, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const circuitBreaker = { consecutiveFailures: 1, breakDuration: '30s' };
const rateLimiter = { permitLimit: 1, window: '1s' };
const partitionBy = ({ operationKey }) => operationKey;
const as = (operationKey) => ({ operationKey });

/** For each key in turn, 'ok' or the code of the refusal. */
async function answers(pipeline, ...keys) {
  const found = [];
  for (const key of keys) {
    const options = typeof key === 'object' ? key : as(key);
    const outcome = await pipeline.executeOutcome(() => 'ok', options);
    found.push(outcome.result ?? outcome.error.code);
  }
  return found;
}

describe('partitions', () => {
  it.each([
    ['a definition', { partitionBy, circuitBreaker }],
    ['a builder', (builder) => builder.addCircuitBreaker(circuitBreaker).partitionBy(partitionBy)],
    ['an async function', { partitionBy: async (context) => partitionBy(context), circuitBreaker }],
  ])("keep one key's open circuit from the others, with %s", async (_, definition) => {
    const { pipeline, events } = setUp(definition);
    await pipeline.executeOutcome(fail, as('a'));
    expect(await answers(pipeline, 'a', 'b', undefined)).toEqual(['CIRCUIT_OPEN', 'ok', 'ok']);
    const states = ['a', 'b', 'new'].map((key) => pipeline.circuitStateOf(key));
    expect([pipeline.circuitState, ...states]).toEqual(['open', 'open', 'closed', 'closed']);
    expect(events('OnCircuitOpened')).toMatchObject([{ partition: 'a' }]);
  });

  it.each([
    [{ rateLimiter }, 'RATE_LIMITED'],
    [{ bulkhead: { permitLimit: 1 } }, 'BULKHEAD_FULL'],
  ])('give each key its own %j', async (limit, code) => {
    const { pipeline } = setUp({ partitionBy, ...limit });
    start(pipeline, hang, as('a'));
    expect(await answers(pipeline, 'a', 'b')).toEqual([code, 'ok']);
  });

  it('ask for the key once a call, and let the partition option override it', async () => {
    const key = script(7);
    const { pipeline } = setUp({ partitionBy: key, retry: { delay: 0 }, bulkhead: true });
    const partition = (context) => context.partition;
    expect(await pipeline.execute(script(boom, partition))).toBe('7');
    expect(await pipeline.execute(partition, { partition: 'given' })).toBe('given');
    expect(key).toHaveBeenCalledTimes(1);
  });

  it('separate state by the partition option alone', async () => {
    const { pipeline } = setUp({ circuitBreaker });
    await pipeline.executeOutcome(fail, { partition: 'a' });
    expect(await answers(pipeline, { partition: 'a' }, {})).toEqual(['CIRCUIT_OPEN', 'ok']);
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitStateOf('b')).toBe('closed');
    expect(await answers(pipeline, { partition: 'b' })).toEqual(['ok']);
  });

  it('fail only the call whose key cannot be found, and name the cause', async () => {
    const { pipeline } = setUp({ partitionBy: script(thrower(boom), {}, 'a'), circuitBreaker });
    expect(await errorOf(pipeline, hang)).toBe(boom);
    expect((await errorOf(pipeline, hang)).message).toMatch(/shop\.partitionBy: .*string/);
    const { message } = await errorOf(pipeline, hang, { partition: {} });
    expect(message).toMatch(/options\.partition: .*string/);
    expect(await answers(pipeline, 'a')).toEqual(['ok']);
  });

  it('share the state of a nested pipeline by its own keys', async () => {
    const { pipeline: inner } = setUp({ partitionBy, circuitBreaker });
    const { pipeline } = setUp((builder) => builder.partitionBy(() => 'x').addPipeline(inner));
    await pipeline.executeOutcome(fail, as('a'));
    expect(await answers(inner, 'a', 'x')).toEqual(['CIRCUIT_OPEN', 'ok']);
    expect(await answers(pipeline, 'a', 'b')).toEqual(['CIRCUIT_OPEN', 'ok']);
  });

  it('split a nested pipeline by the partition option, but not by an outer partitionBy', async () => {
    const { pipeline: inner } = setUp({ circuitBreaker });
    const { pipeline } = setUp((builder) => builder.partitionBy(partitionBy).addPipeline(inner));
    await pipeline.executeOutcome(fail, as('a'));
    expect(pipeline.circuitStateOf('b')).toBe('open');
    expect(await answers(pipeline, 'b', { partition: 'c' })).toEqual(['CIRCUIT_OPEN', 'ok']);
  });

  it('follow a manual control, those made later too', async () => {
    const manualControl = new CircuitBreakerManualControl();
    const { pipeline } = setUp({ partitionBy, circuitBreaker: { manualControl } });
    await answers(pipeline, 'a');
    await manualControl.isolate();
    expect(await answers(pipeline, 'a', 'b')).toEqual(['CIRCUIT_ISOLATED', 'CIRCUIT_ISOLATED']);
    await manualControl.close();
    expect(await answers(pipeline, 'a', 'b', 'c')).toEqual(['ok', 'ok', 'ok']);
  });
});

describe('a full table of partitions', () => {
  it('evicts the least recently used', async () => {
    const { pipeline } = setUp({ partitionBy, maxPartitions: 2, rateLimiter });
    await answers(pipeline, 'a', 'b', 'a', 'c');
    expect(await answers(pipeline, 'a', 'c', 'b')).toEqual(['RATE_LIMITED', 'RATE_LIMITED', 'ok']);
  });

  it('holds 10,000 unless told otherwise', async () => {
    const { pipeline } = setUp({ partitionBy, rateLimiter });
    for (let key = 0; key < 10_000; key++) await pipeline.execute(() => {}, as(`${key}`));
    expect(await answers(pipeline, '0', 'new', '1')).toEqual(['RATE_LIMITED', 'ok', 'ok']);
  });

  it('evicts an idle partition before an older one with spent permits', async () => {
    const { pipeline, clock } = setUp({
      partitionBy,
      maxPartitions: 2,
      rateLimiter,
    });
    const call = start(pipeline, () => new Promise((end) => clock.schedule(end, 1500)), as('idle'));
    await clock.advance(1400);
    await answers(pipeline, 'spent');
    await clock.advance(100);
    expect(call.outcome.ok).toBe(true);
    expect(await answers(pipeline, 'new', 'spent')).toEqual(['ok', 'RATE_LIMITED']);
  });

  it('spares open circuits, calls in flight and held slots through 100,000 keys', async () => {
    const bulkhead = { permitLimit: 1 };
    const { pipeline } = setUp({ partitionBy, maxPartitions: 4, circuitBreaker, bulkhead });
    const [source, controller] = [new Subject(), new AbortController()];
    await pipeline.executeOutcome(fail, as('open'));
    start(pipeline, hang, as('running'));
    start(pipeline, hang, { ...as('abandoned'), signal: controller.signal });
    controller.abort();
    pipeline.observe(() => source, as('streaming')).subscribe();
    source.next(1);
    await flush();
    for (let key = 0; key < 100_000; key++) await pipeline.execute(() => {}, as(`${key}`));
    expect(await answers(pipeline, 'open', 'running', 'abandoned', 'streaming')).toEqual([
      'CIRCUIT_OPEN',
      ...Array(3).fill('BULKHEAD_FULL'),
    ]);
  }, 30_000);

  it('puts new keys in one overflow partition until one can go', async () => {
    const { pipeline, clock } = setUp({ partitionBy, maxPartitions: 1, circuitBreaker });
    await pipeline.executeOutcome(fail, as('a'));
    await clock.advance('20s');
    await pipeline.executeOutcome(fail, as('b'));
    expect(await answers(pipeline, 'c', undefined)).toEqual(['CIRCUIT_OPEN', 'ok']);
    await clock.advance('10s');
    expect(await answers(pipeline, 'c')).toEqual(['ok']);
  });
});
