import { errorOf, setUp } from '../../support/calls.js';

const ok = () => 'ok';

describe('a rate limiter of two permits in 1024 ms, spent at 0 and 256,', () => {
  it.each([
    ['sliding-window', 640],
    ['fixed-window', 640],
    ['token-bucket', 128],
  ])('as a %s asks at 384 ms for a wait of %i, and keeps its word', async (algorithm, wait) => {
    const { pipeline, clock } = setUp({ rateLimiter: { algorithm, permitLimit: 2, window: 1024 } });
    await clock.advance(5000);
    await pipeline.execute(ok);
    await clock.advance(256);
    await pipeline.execute(ok);
    await clock.advance(128);
    expect((await errorOf(pipeline, ok)).retryAfter).toBe(wait);
    await clock.advance(wait - 1);
    expect((await errorOf(pipeline, ok)).retryAfter).toBe(1);
    await clock.advance(1);
    expect(await pipeline.execute(ok)).toBe('ok');
  });
});
