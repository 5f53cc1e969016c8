import {
  CircuitBreakerManualControl,
  IsolatedCircuitError,
} from 'nestjs-resilience-pipelines/core';
import { errorOf, fail, setUp } from '../../support/calls.js';

const ok = () => 'ok';
const breaker = (circuitBreaker) => setUp({ circuitBreaker });

/** Makes one call for each letter: `s` succeeds and `f` fails. */
async function play(pipeline, letters) {
  for (const letter of letters) await pipeline.executeOutcome(letter === 's' ? ok : fail);
  return pipeline.circuitState;
}

describe('manual control', () => {
  it('isolates circuits built later, until it is closed', async () => {
    const manualControl = new CircuitBreakerManualControl();
    await manualControl.isolate();
    const both = [breaker({ manualControl }), breaker({ manualControl })];
    for (const { pipeline, clock } of both) {
      await clock.advance(1e9);
      const error = await errorOf(pipeline, ok);
      expect(error).toBeInstanceOf(IsolatedCircuitError);
      expect(error).toMatchObject({ code: 'CIRCUIT_ISOLATED', retryAfter: undefined });
      expect(pipeline.circuitState).toBe('isolated');
    }
    await manualControl.close();
    for (const { pipeline, events } of both) {
      expect(await pipeline.execute(ok)).toBe('ok');
      expect([...events('OnCircuitOpened'), ...events('OnCircuitClosed')]).toMatchObject([
        { isManual: true },
        { isManual: true },
      ]);
    }
  });

  it('clears the counts of a closed circuit without announcing a change', async () => {
    const manualControl = new CircuitBreakerManualControl();
    const { pipeline, events } = breaker({ manualControl, consecutiveFailures: 2 });
    await play(pipeline, 'f');
    await manualControl.close();
    expect(await play(pipeline, 'f')).toBe('closed');
    expect(events('OnCircuitClosed')).toEqual([]);
  });
});

describe('a circuit breaker', () => {
  const breaker = (options = {}) =>
    setUp({ circuitBreaker: { consecutiveFailures: 1, breakDuration: 100, ...options } });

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

  it('starts as its manual control was last left', async () => {
    const manualControl = new CircuitBreakerManualControl();
    await manualControl.isolate();
    expect(breaker({ manualControl }).pipeline.circuitState).toBe('isolated');
    await manualControl.close();
    expect(breaker({ manualControl }).pipeline.circuitState).toBe('closed');
  });
});
