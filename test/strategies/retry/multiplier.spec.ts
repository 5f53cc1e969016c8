import { fail, setUp, start } from '../../support/calls.js';

it.each([
  [{ backoffMultiplier: 1.5 }, [100, 150, 225]],
  [{ backoffMultiplier: 3, maxDelay: 500, backoffType: 'exponential' }, [100, 300, 500]],
  [{ backoffMultiplier: 4, useJitter: true, randomizer: () => 0 }, [75, 300, 1200]],
])('a retry with %j waits %j', async (options, delays) => {
  const { pipeline, clock, events } = setUp({ retry: { delay: 100, ...options } });
  start(pipeline, fail);
  await clock.advance('1m');
  expect(events('OnRetry').map(({ retryDelay }) => retryDelay)).toEqual(delays);
});
