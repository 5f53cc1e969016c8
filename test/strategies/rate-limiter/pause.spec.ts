import { createPipeline, toHttpException } from 'nestjs-resilience-pipelines';
import { errorOf, errorWith, hang, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const answer = (status, seconds?) => () =>
  new Response(null, { status, headers: seconds ? { 'retry-after': `${seconds}` } : {} });
const pausing = (options = {}, others = {}) =>
  setUp({
    rateLimiter: { permitLimit: 99, window: '1s', pauseOnThrottle: true, ...options },
    ...others,
  });

describe('pauseOnThrottle', () => {
  it('hears a thrown 429, and holds queued calls until the wait has passed', async () => {
    const { pipeline, clock } = pausing({ queueLimit: 1 });
    await errorOf(pipeline, script(errorWith({ status: 429, headers: { 'retry-after': '30' } })));
    const waiting = start(pipeline, () => 'sent');
    expect(await errorOf(pipeline, hang)).toMatchObject({
      retryAfter: 30_000,
      message: expect.stringContaining('the dependency has asked for a pause'),
    });
    await clock.advance(29_999);
    expect(waiting.outcome).toBeUndefined();
    await clock.advance(1);
    expect(waiting.outcome.result).toBe('sent');
  });

  it.each([
    [{}, 60_000],
    [{ maxPause: '5s' }, 5000],
  ])('is bounded, with %j', async (options, longest) => {
    const { pipeline } = pausing(options);
    await pipeline.execute(answer(429, 86_400));
    expect((await errorOf(pipeline, hang)).retryAfter).toBe(longest);
  });

  it('ignores a 503, a 429 without a wait, another partition, and our own refusals', async () => {
    const { pipeline } = pausing();
    const inner = createPipeline({
      rateLimiter: { permitLimit: 1, window: '1h', httpStatus: 429 },
    });
    await inner.execute(() => 1);
    await pipeline.execute(answer(503, 30));
    await pipeline.execute(answer(429));
    await pipeline.execute(answer(429, 30), { partition: 'other' });
    await errorOf(pipeline, () =>
      inner.execute(hang).catch((e) => Promise.reject(toHttpException(e))),
    );
    expect(await pipeline.execute(() => 'sent')).toBe('sent');
  });

  it('fails no retry that has waited as long as its own 429 asked', async () => {
    const { pipeline, clock, after } = pausing({}, { retry: { maxRetryAttempts: 1, delay: 0 } });
    const calls = [0, 300].map((ms) =>
      start(pipeline, script(after(ms, answer(429, 5)()), 'sent')),
    );
    await flush();
    await clock.advance(6000);
    expect(calls.map(({ outcome }) => outcome.result)).toEqual(['sent', 'sent']);
  });
});

describe('a pause that is under way', () => {
  it('is not shortened by a later 429 that asks for less', async () => {
    const { pipeline } = pausing();
    const late = Promise.withResolvers();
    const beside = pipeline.execute(() => late.promise);
    await pipeline.execute(answer(429, 30));
    late.resolve(answer(429, 2)());
    await beside;

    expect((await errorOf(pipeline, hang)).retryAfter).toBe(30_000);
  });

  it('comes from a 429 inside a wrapping error, and from no other thrown status', async () => {
    const { pipeline } = pausing();
    const wrapped = (status) =>
      new Error('failed', { cause: errorWith({ status, headers: { 'retry-after': '30' } }) });
    await errorOf(pipeline, script(wrapped(503)));
    await errorOf(pipeline, script(wrapped(429)));

    expect((await errorOf(pipeline, hang)).retryAfter).toBe(30_000);
  });

  it("refuses a call's retry if it has over a second left", async () => {
    const retry = { delay: 0, maxRetryAttempts: 1, respectRetryAfter: false };
    const { pipeline } = pausing({}, { retry });

    expect(await errorOf(pipeline, answer(429, 2))).toMatchObject({ retryAfter: 2000 });
  });

  it('keeps its partition from being evicted', async () => {
    const { pipeline, clock } = pausing({}, { maxPartitions: 2 });
    await pipeline.execute(answer(429, 30), { partition: 'paused' });
    for (const partition of ['a', 'b', 'c', 'd']) {
      await clock.advance('2s');
      await pipeline.execute(() => 1, { partition });
    }

    await expect(pipeline.execute(() => 1, { partition: 'paused' })).rejects.toThrow('pause');
  });
});
