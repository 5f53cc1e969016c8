import { jest } from '@jest/globals';
import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, hang, setUp, start, thrower } from '../../support/calls.js';

const breaker = (options = {}) =>
  setUp({ circuitBreaker: { consecutiveFailures: 1, breakDuration: 100, ...options } });

describe('a circuit breaker', () => {
  it('promises no time to come back during an endless break or a probe', async () => {
    const endless = breaker({ breakDuration: Infinity });
    await errorOf(endless.pipeline, fail);
    expect(await errorOf(endless.pipeline, fail)).toMatchObject({
      code: 'CIRCUIT_OPEN',
      retryAfter: undefined,
    });

    const { pipeline, clock } = breaker();
    await errorOf(pipeline, fail);
    await clock.advance(100);
    start(pipeline, hang);
    expect(await errorOf(pipeline, fail)).toMatchObject({
      pipeline: 'shop',
      retryAfter: undefined,
      cause: boom,
    });
  });

  it('tells a breakDuration function the length of the streak', async () => {
    const breakDuration = jest.fn(() => 100);
    const { pipeline } = breaker({ consecutiveFailures: 2, breakDuration });
    for (let call = 0; call < 2; call++) await errorOf(pipeline, fail);
    expect(breakDuration.mock.calls).toMatchObject([[{ failureRate: 1, failureCount: 2 }]]);
  });

  it('gives a failure rate of 0 when the window has emptied during the break', async () => {
    const breakDuration = jest.fn(() => 100);
    const { pipeline, clock } = setUp({
      circuitBreaker: { minimumThroughput: 1, samplingDuration: 50, breakDuration },
    });
    await errorOf(pipeline, fail);
    await clock.advance(100);
    await errorOf(pipeline, fail);
    expect(breakDuration.mock.calls[1]).toMatchObject([{ failureRate: 0, failureCount: 0 }]);
  });

  it('announces no break that was ended by hand while its length was being worked out', async () => {
    const manualControl = new CircuitBreakerManualControl();
    const breakDuration = () => manualControl.close().then(() => 100);
    const { pipeline, events } = breaker({ manualControl, breakDuration });
    await errorOf(pipeline, fail);
    expect([pipeline.circuitState, events('OnCircuitOpened')]).toEqual(['closed', []]);
  });

  it('breaks for five seconds when its breakDuration function throws', async () => {
    const { pipeline } = breaker({ breakDuration: thrower(boom) });
    await errorOf(pipeline, fail);
    expect((await errorOf(pipeline, fail)).retryAfter).toBe(5000);
  });
});
