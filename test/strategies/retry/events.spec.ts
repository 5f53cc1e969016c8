import { jest } from '@jest/globals';
import { errorOf, fail, setUp, start } from '../../support/calls.js';

const once = { maxRetryAttempts: 1, delay: 7 };

describe('a retry', () => {
  it('grades the attempts, and gives each its duration', async () => {
    const { pipeline, clock, events, after } = setUp({ retry: once });
    const slowly = () => after(3)().then(fail);
    await clock.advance(100);
    start(pipeline, slowly);
    await clock.advance(100);
    await pipeline.execute(() => 1);
    expect(events('ExecutionAttempt')).toMatchObject([
      { severity: 'Warning', strategy: 'Retry', duration: 3 },
      { severity: 'Error', duration: 3 },
      { severity: 'Information', duration: 0 },
    ]);
    expect(events('OnRetry')).toMatchObject([{ severity: 'Warning' }]);
  });

  it('times the attempt for onRetry when nobody listens to events', async () => {
    const onRetry = jest.fn();
    const { pipeline, clock, after } = setUp(
      { retry: { ...once, onRetry } },
      { onEvent: undefined },
    );
    start(pipeline, () => after(3)().then(fail));
    await clock.advance(3);
    expect(onRetry.mock.calls).toMatchObject([[{ duration: 3 }]]);
  });

  it('reports the attempt that its budget refused', async () => {
    const { pipeline, events } = setUp({
      retry: { delay: 0, budget: { ratio: 1, minPerSecond: 0 } },
    });
    await errorOf(pipeline, fail);
    expect(events('OnBudgetExhausted')).toMatchObject([{ attemptNumber: 2, severity: 'Warning' }]);
  });
});
