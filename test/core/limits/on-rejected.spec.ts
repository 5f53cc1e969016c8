import { jest } from '@jest/globals';
import { errorOf, hang, setUp, start } from '../../support/calls.js';

const ok = () => 'ok';

describe.each([
  ['bulkhead', {}, 'OnBulkheadRejected'],
  ['rateLimiter', { window: 100 }, 'OnRateLimiterRejected'],
])('a %s', (kind, options, event) => {
  it('tells listeners and onRejected which call it refused', async () => {
    const onRejected = jest.fn();
    const { pipeline, events } = setUp({ [kind]: { ...options, permitLimit: 1, onRejected } });
    start(pipeline, hang);
    const error = await errorOf(pipeline, ok, { operationKey: 'late' });
    expect(events(event)).toMatchObject([{ severity: 'Error', operationKey: 'late' }]);
    expect([error.pipeline, onRejected.mock.calls[0][0].context.operationKey]).toEqual([
      'shop',
      'late',
    ]);
  });
});
