import { boom, errorWith, fail, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

describe('a retry', () => {
  it('makes no further attempt when it is asked to wait too long', async () => {
    const busy = errorWith({ status: 503, headers: { 'retry-after': '61' } });
    const { pipeline, clock } = setUp({ retry: { delay: 0 } });
    const call = start(pipeline, script(busy, 'ok'));
    await clock.advance(0);
    expect(call.outcome.error).toBe(busy);
  });

  it('gives the failure once onRetry has used up the time for its wait', async () => {
    const { pipeline, clock, after } = setUp({
      totalTimeout: 100,
      retry: { delay: 50, onRetry: () => after(60)() },
    });
    const call = start(pipeline, script(boom, 'ok'));
    await clock.advance(60);
    expect(call.outcome.error).toBe(boom);
  });

  it("keeps a response's signal live during the wait, since it may yet be returned", async () => {
    const { pipeline, clock } = setUp({ retry: { delay: 50 } });
    let signal;
    const busy = (context) => ((signal = context.signal), new Response(null, { status: 503 }));
    start(pipeline, script(busy, 'ok'));
    await clock.advance(49);
    expect(signal.aborted).toBe(false);
    await clock.advance(1);
    expect(signal.aborted).toBe(true);
  });

  it.each([
    [100, 0],
    [99, 1],
  ])('after %d ms, with 100 ms left, is announced %d times', async (delay, times) => {
    const { pipeline, events } = setUp({ totalTimeout: 100, retry: { delay } });
    start(pipeline, fail);
    await flush();
    expect(events('OnRetry')).toHaveLength(times);
  });

  it('is given up when onRetry has used the time for it', async () => {
    const { pipeline, clock, after } = setUp({
      totalTimeout: 100,
      retry: { delay: 50, onRetry: () => after(60)() },
    });
    const call = start(pipeline, fail);
    await clock.advance(60);
    expect(call.outcome.error).toBe(boom);
  });
});
