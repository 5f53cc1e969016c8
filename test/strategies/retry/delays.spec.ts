import { boom, errorOf, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

async function delays(retry, error = boom) {
  const { pipeline, clock, events } = setUp({ retry });
  start(pipeline, script(error));
  await clock.advance(1e6);
  return events('OnRetry').map(({ retryDelay }) => retryDelay);
}
const once = { maxRetryAttempts: 1, delay: 7 };

describe('a retry', () => {
  it.each([
    [{ delay: [10, 20], maxRetryAttempts: 3, backoffType: 'linear' }, [10, 20, 20]],
    [{ delay: Infinity, maxDelay: 5, maxRetryAttempts: 1 }, [5]],
    [{ ...once, delayGenerator: () => 0 }, [0]],
  ])('with %j waits %j', async (retry, expected) => {
    expect(await delays(retry)).toEqual(expected);
  });

  it('without a delay lets the event loop turn after every 16 attempts', async () => {
    const work = script(boom);
    const call = errorOf(setUp({ retry: { delay: 0, maxRetryAttempts: 20 } }).pipeline, work);
    await flush();
    expect(work).toHaveBeenCalledTimes(16);
    await call;
    expect(work).toHaveBeenCalledTimes(21);
  });
});
