import { BulkheadRejectedError } from 'nestjs-resilience-pipelines/core';
import { Subject } from 'rxjs';
import { boom, errorOf, fail, hang, script, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const bulkhead = { permitLimit: 1 };
const isFull = async (pipeline) => !(await pipeline.executeOutcome(() => 'ok')).ok;

describe('a bulkhead', () => {
  it('runs 1000 calls at once by default, and queues none', async () => {
    const { pipeline, events } = setUp({ bulkhead: true });
    const work = script(hang);
    for (let count = 0; count < 1000; count++) start(pipeline, work);
    const error = await errorOf(pipeline, work);
    expect(error).toBeInstanceOf(BulkheadRejectedError);
    expect(error).toMatchObject({ code: 'BULKHEAD_FULL', pipeline: 'shop' });
    expect(work).toHaveBeenCalledTimes(1000);
    expect(events('OnBulkheadRejected')).toHaveLength(1);
  });

  it.each([() => 'ok', fail, thrower(boom)])('is free when the caller resumes (%#)', async (fn) => {
    const { pipeline } = setUp({ bulkhead });
    await pipeline.executeOutcome(fn);
    expect(await isFull(pipeline)).toBe(false);
  });

  it.each(['timeout', 'totalTimeout', 'abort'])('holds a slot past the %s', async (end) => {
    const limit = end === 'abort' ? {} : { [end]: 10 };
    const { pipeline, clock, after } = setUp({ ...limit, circuitBreaker: true, bulkhead });
    const controller = new AbortController();
    const call = start(pipeline, after(100), { signal: controller.signal });
    if (end === 'abort') controller.abort();
    await clock.advance(99);
    expect([call.outcome.ok, await isFull(pipeline)]).toEqual([false, true]);
    await clock.advance(1);
    expect(await isFull(pipeline)).toBe(false);
  });

  it('frees its slot at the timeout when a builder puts it outside', async () => {
    const { pipeline, clock } = setUp((builder) => builder.addBulkhead(bulkhead).addTimeout(10));
    start(pipeline, hang);
    expect(await isFull(pipeline)).toBe(true);
    await clock.advance(10);
    expect(await isFull(pipeline)).toBe(false);
  });

  it('starts the waiting before a newcomer that finds a second slot free', async () => {
    const { pipeline } = setUp({ bulkhead: { permitLimit: 2, queueLimit: 1 } });
    const order = [];
    const call = (name) => pipeline.execute(() => order.push(name));
    const [, second, waiting] = [call('a'), call('b'), call('c')];
    await Promise.all([second.then(() => call('d')), waiting]);
    expect(order).toEqual(['a', 'b', 'c', 'd']);
  });

  it('holds no slot during a backoff', async () => {
    const { pipeline, clock } = setUp({ retry: { delay: 100 }, bulkhead });
    const call = start(pipeline, script(boom, 'ok'));
    await clock.advance(50);
    expect(await isFull(pipeline)).toBe(false);
    await clock.advance(50);
    expect(call.outcome.result).toBe('ok');
  });

  describe.each([true, false])('around an Observable (emitted: %s)', (emitted) => {
    it.each(['complete', 'error', 'unsubscribe', 'abort'])('frees one slot on %s', async (end) => {
      const { pipeline, clock } = setUp({ timeout: '1h', bulkhead });
      const source = new Subject();
      const controller = new AbortController();
      const subscription = pipeline
        .observe(() => source, { signal: controller.signal })
        .subscribe({ error() {} });
      if (emitted) source.next(1);
      await clock.advance(emitted ? '2h' : 1);
      expect(await isFull(pipeline)).toBe(true);

      if (end === 'unsubscribe') subscription.unsubscribe();
      else if (end === 'abort') controller.abort();
      else source[end](boom);
      await flush();
      expect([source.observed, await isFull(pipeline)]).toEqual([false, false]);
      start(pipeline, hang);
      expect(await isFull(pipeline)).toBe(true);
    });
  });
});

it('keeps a partition whose slot is taken from being evicted', async () => {
  const { pipeline } = setUp({ bulkhead: { permitLimit: 1 }, maxPartitions: 2 });
  const stream = pipeline.iterate(
    async function* () {
      yield* [1, 2];
    },
    { partition: 'busy' },
  );
  await stream.next();
  for (const partition of ['a', 'b', 'c', 'd']) await pipeline.execute(() => 1, { partition });

  await expect(pipeline.execute(() => 1, { partition: 'busy' })).rejects.toMatchObject({
    code: 'BULKHEAD_FULL',
  });
  await stream.return(undefined);
});
