import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  fail,
  hang,
  setUp,
  start,
  thrower,
} from '../../support/calls.js';

const breaker = (options = {}) =>
  setUp({ circuitBreaker: { consecutiveFailures: 1, breakDuration: 100, ...options } });

describe('a circuit breaker', () => {
  it.each([
    [9, 'closed'],
    [10, 'open'],
  ])('after a call of %d ms, where 10 is slow, is %s', async (ms, state) => {
    const { pipeline, clock, after } = breaker({ slowCallDuration: 10 });
    start(pipeline, after(ms));
    await clock.advance(ms);
    expect(pipeline.circuitState).toBe(state);
  });

  it.each([{ consecutiveFailures: 2 }, { minimumThroughput: 2 }])(
    'with %j forgets its failures when closed by hand',
    async (options) => {
      const manualControl = new CircuitBreakerManualControl();
      const { pipeline, events } = setUp({ circuitBreaker: { ...options, manualControl } });
      await errorOf(pipeline, fail);
      await manualControl.close();
      await errorOf(pipeline, fail);
      expect([pipeline.circuitState, events('OnCircuitClosed')]).toEqual(['closed', []]);
    },
  );

  it('counts a probe that has passed towards halfOpenProbes', async () => {
    const { pipeline, clock } = breaker({ halfOpenProbes: 2 });
    await errorOf(pipeline, fail);
    await clock.advance(100);
    await pipeline.execute(() => 1);
    start(pipeline, hang);
    expect((await errorOf(pipeline, () => 1)).code).toBe('CIRCUIT_OPEN');
  });

  it('releases a result that shouldHandle threw on', async () => {
    const result = disposable();
    const { pipeline } = breaker({ shouldHandle: thrower(boom) });
    expect([await errorOf(pipeline, () => result), disposals(result)]).toEqual([boom, 1]);
  });
});
