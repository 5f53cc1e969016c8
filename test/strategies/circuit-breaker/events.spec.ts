import { jest } from '@jest/globals';
import { errorOf, fail, setUp } from '../../support/calls.js';

const breaker = (options = {}) =>
  setUp({ circuitBreaker: { consecutiveFailures: 1, breakDuration: 100, ...options } });

describe('a circuit breaker', () => {
  it('grades each change, and says that it was not manual', async () => {
    const { pipeline, clock, events } = breaker();
    await errorOf(pipeline, fail);
    await clock.advance(100);
    await pipeline.execute(() => 1);
    expect(events().filter(({ name }) => name.startsWith('OnCircuit'))).toMatchObject([
      { name: 'OnCircuitOpened', severity: 'Error', isManual: false, strategy: 'CircuitBreaker' },
      { name: 'OnCircuitHalfOpened', severity: 'Warning' },
      { name: 'OnCircuitClosed', severity: 'Information', isManual: false },
    ]);
  });

  it('tells onHalfOpened which call is the probe', async () => {
    const onHalfOpened = jest.fn();
    const { pipeline, clock } = breaker({ onHalfOpened });
    await errorOf(pipeline, fail);
    await clock.advance(100);
    await pipeline.execute(() => 1, { operationKey: 'probe' });
    expect(onHalfOpened.mock.calls[0][0].context.operationKey).toBe('probe');
  });
});
