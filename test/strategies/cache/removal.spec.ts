import { NotFoundException } from '@nestjs/common';
import {
  PipelineProvider,
  ResilienceConfigError,
  ResilienceControl,
} from 'nestjs-resilience-pipelines';
import { removesStaleEntry } from '../../support/verdicts.js';
import { errorWith, fail, setUp, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { start } from '../../support/nest.js';

const gone = new NotFoundException();
const cache = { ttl: '1m', staleIfError: '1h', key: ({ operationKey }) => operationKey ?? 'k' };

/** Starts a call, and gives the function that ends it with a result or an error. */
async function pending(pipeline) {
  let settle;
  const call = pipeline.executeOutcome(() => new Promise((resolve) => (settle = resolve)));
  await flush();
  return (answer) => {
    settle(answer instanceof Error ? Promise.reject(answer) : answer);
    return call;
  };
}

const cachedIn = async (pipeline, operationKey?) =>
  (await pipeline.executeOutcome(fail, { operationKey })).result;

describe('a definite answer', () => {
  it.each([401, 403, 404, 410, 451])('removes the entry: %d', async (status) => {
    expect(await removesStaleEntry(errorWith({ status }))).toBe(true);
  });

  it.each([304, 400, 409, 422, 429, 503])('is not a %d', async (status) => {
    expect(await removesStaleEntry(errorWith({ status }))).toBe(false);
  });

  it('may be wrapped, once it is ignored', async () => {
    const wrapped = new Error('no such customer', { cause: gone });
    expect(await removesStaleEntry(wrapped)).toBe(false);
    expect(await removesStaleEntry(wrapped, { ignore: [404] })).toBe(true);
  });

  it('is not a configuration error, or an error that is merely ignored', async () => {
    expect(await removesStaleEntry(new ResilienceConfigError([]))).toBe(false);
    expect(await removesStaleEntry(new TypeError(), { ignore: [TypeError] })).toBe(false);
  });

  it('leaves the entry if shouldHandle asks for a stale result in its place', async () => {
    expect(await removesStaleEntry(gone, { shouldHandle: [404, 503] })).toBe(false);
  });

  it('does not remove the result of a later call', async () => {
    const { pipeline } = setUp({ cache });
    const endSlow = await pending(pipeline);
    await pipeline.execute(() => 'created');
    await endSlow(gone);
    expect(await cachedIn(pipeline)).toBe('created');
  });

  it('is not undone by the result of an earlier call, only by that of a later one', async () => {
    const { pipeline } = setUp({ cache });
    const [endFirst, endSecond] = [await pending(pipeline), await pending(pipeline)];
    await pipeline.executeOutcome(thrower(gone));
    await endFirst(gone);
    expect(await endSecond('deleted')).toEqual({ ok: true, result: 'deleted' });
    expect(await cachedIn(pipeline)).toBeUndefined();
    await pipeline.execute(() => 'restored');
    expect(await cachedIn(pipeline)).toBe('restored');
  });

  it('holds through a flood of others, which push no result out', async () => {
    const { pipeline } = setUp({ cache: { ...cache, maxEntries: 2 } });
    await pipeline.execute(() => 'kept', { operationKey: 'other' });
    const endSlow = await pending(pipeline);
    await pipeline.executeOutcome(thrower(gone));
    for (let index = 0; index < 1500; index++) {
      await pipeline.executeOutcome(thrower(gone), { operationKey: `missing ${index}` });
    }
    await endSlow('deleted');
    expect([await cachedIn(pipeline), await cachedIn(pipeline, 'other')]).toEqual([
      undefined,
      'kept',
    ]);
  });

  it('removes the entry although a reload came while it was on its way', async () => {
    const app = await start({ pipelines: { pages: { cache } } });
    const pipeline = app.get(PipelineProvider).get('pages');
    const [endFirst, endSecond] = [await pending(pipeline), await pending(pipeline)];
    await endFirst('deleted');
    await app.get(ResilienceControl).update('pages', { cache: { maxEntries: 5 } });
    expect(await cachedIn(pipeline)).toBe('deleted');
    await endSecond(gone);
    expect(await cachedIn(pipeline)).toBeUndefined();
  });
});
