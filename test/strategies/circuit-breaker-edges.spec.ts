import { jest } from '@jest/globals';
import { CircuitBreakerManualControl } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  fail,
  hang,
  script,
  setUp,
  start,
  thrower,
} from '../support/calls.js';
import { flush } from '../support/clock.js';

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

  it.each([
    [9, 'closed'],
    [10, 'open'],
  ])('after a call of %d ms, where 10 is slow, is %s', async (ms, state) => {
    const { pipeline, clock, after } = breaker({ slowCallDuration: 10 });
    start(pipeline, after(ms));
    await clock.advance(ms);
    expect(pipeline.circuitState).toBe(state);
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

  it('can be isolated from the start, and does not announce it twice', async () => {
    const manualControl = new CircuitBreakerManualControl({ isolated: true });
    const { pipeline, events } = breaker({ manualControl });
    expect(await errorOf(pipeline, fail)).toMatchObject({
      code: 'CIRCUIT_ISOLATED',
      pipeline: 'shop',
    });
    await manualControl.isolate();
    expect(events('OnCircuitOpened')).toHaveLength(1);
  });

  it('counts a probe that has passed towards halfOpenProbes', async () => {
    const { pipeline, clock } = breaker({ halfOpenProbes: 2 });
    await errorOf(pipeline, fail);
    await clock.advance(100);
    await pipeline.execute(() => 1);
    start(pipeline, hang);
    expect((await errorOf(pipeline, () => 1)).code).toBe('CIRCUIT_OPEN');
  });

  it('breaks for five seconds when its breakDuration function throws', async () => {
    const { pipeline } = breaker({ breakDuration: thrower(boom) });
    await errorOf(pipeline, fail);
    expect((await errorOf(pipeline, fail)).retryAfter).toBe(5000);
  });

  it('starts as its manual control was last left', async () => {
    const manualControl = new CircuitBreakerManualControl();
    await manualControl.isolate();
    expect(breaker({ manualControl }).pipeline.circuitState).toBe('isolated');
    await manualControl.close();
    expect(breaker({ manualControl }).pipeline.circuitState).toBe('closed');
  });

  it('releases a result that shouldHandle threw on', async () => {
    const result = disposable();
    const { pipeline } = breaker({ shouldHandle: thrower(boom) });
    expect([await errorOf(pipeline, () => result), disposals(result)]).toEqual([boom, 1]);
  });
});

describe('a timeout', () => {
  it.each([
    ['timeout', 'Timeout'],
    ['totalTimeout', 'TotalTimeout'],
  ])('under %s reports as %s', async (kind, strategy) => {
    const { pipeline, clock, events } = setUp({ [kind]: 10 });
    start(pipeline, hang);
    await clock.advance(10);
    expect(events('OnTimeout')).toMatchObject([{ strategy, severity: 'Error', timeout: 10 }]);
  });

  it('gives its function the context of the call', async () => {
    const { pipeline, clock } = setUp({ timeout: ({ context }) => context.properties.get('ms') });
    const call = start(pipeline, hang, { properties: { ms: 7 } });
    await clock.advance(7);
    expect(call.outcome.error.timeout).toBe(7);
  });

  it('starts no work for a caller who left while its length was being worked out', async () => {
    const caller = new AbortController();
    const { pipeline } = setUp({ timeout: async () => (caller.abort(boom), 10) });
    const work = script(1);
    expect(await errorOf(pipeline, work, { signal: caller.signal })).toBe(boom);
    await flush();
    expect(work).not.toHaveBeenCalled();
  });

  it.each([0, 1, 2])(
    'reaches the hedged attempts still running after attempt %d has failed',
    async (failing) => {
      const { pipeline, clock, after } = setUp({
        totalTimeout: 50,
        hedging: { delay: 1, maxHedgedAttempts: 2 },
      });
      const signals = [];
      start(pipeline, ({ signal, attemptNumber }) => {
        signals.push(signal);
        return attemptNumber === failing ? after(10)().then(fail) : hang();
      });
      await clock.advance(50);
      expect(signals.map(({ reason }) => reason?.code)).toEqual(
        [0, 1, 2].map((attempt) => (attempt === failing ? undefined : 'TIMEOUT')),
      );
    },
  );
});
