import {
  BulkheadRejectedError,
  CircuitBreakerManualControl,
} from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, hang, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const ok = () => 'ok';

async function halfOpen(options = {}, others = {}) {
  const app = setUp({
    circuitBreaker: { consecutiveFailures: 1, breakDuration: 100, ...options },
    ...others,
  });
  await app.pipeline.executeOutcome(fail);
  await app.clock.advance(100);
  return app;
}

describe('a probe', () => {
  it('that waits in a queue goes out when its turn comes', async () => {
    const { pipeline, clock, after } = await halfOpen(
      { halfOpenProbes: 2 },
      { bulkhead: { permitLimit: 1, queueLimit: 1 } },
    );
    const probes = [start(pipeline, after(10, 'ok')), start(pipeline, ok)];
    await clock.advance(10);
    expect([probes[1].outcome.result, pipeline.circuitState]).toEqual(['ok', 'closed']);
  });

  it('is not a call that has waited in a queue since before the break', async () => {
    const { pipeline, clock, after } = setUp({
      circuitBreaker: { consecutiveFailures: 1, breakDuration: 100 },
      bulkhead: { permitLimit: 1, queueLimit: 9 },
      timeout: ({ context }) => (context.operationKey ? 10 : 0),
    });
    start(pipeline, after(200), { operationKey: 'hasty' });
    await flush();
    const waiting = start(pipeline, ok);
    await clock.advance(150);
    const probe = start(pipeline, ok);
    await clock.advance(50);
    expect([waiting.outcome.error?.code, probe.outcome.result]).toEqual(['CIRCUIT_OPEN', 'ok']);
  });

  it('whose shouldHandle never answers does not hold up the next', async () => {
    const shouldHandle = async ({ outcome }) => (outcome.result === 'stuck' ? hang() : !outcome.ok);
    const { pipeline } = await halfOpen({ halfOpenProbes: 2, shouldHandle });
    start(pipeline, () => 'stuck');
    await flush();
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });
});

describe('a breaker', () => {
  it('does not count a slow refusal', async () => {
    const { pipeline, clock, after } = setUp({
      circuitBreaker: { consecutiveFailures: 1, slowCallDuration: 10 },
    });
    start(pipeline, () => after(20)().then(thrower(new BulkheadRejectedError())));
    await clock.advance(20);
    expect(pipeline.circuitState).toBe('closed');
  });

  it("does not let a caller's abort end a streak of failures", async () => {
    const { pipeline } = setUp({ circuitBreaker: { consecutiveFailures: 2 } });
    const caller = new AbortController();
    await pipeline.executeOutcome(fail);
    const call = pipeline.executeOutcome(hang, { signal: caller.signal });
    caller.abort();
    await call;
    await flush();
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });

  it('goes on counting at once after its shouldHandle has rejected', async () => {
    const shouldHandle = async ({ outcome }) => (outcome.ok ? fail() : true);
    const { pipeline } = setUp({ circuitBreaker: { consecutiveFailures: 1, shouldHandle } });
    expect(await errorOf(pipeline, ok)).toBe(boom);
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });

  it('holds a quick verdict back behind a slow one, for a second at any time of day', async () => {
    const shouldHandle = ({ outcome }) => (outcome.ok ? after(999, false)() : true);
    const { pipeline, clock, after } = setUp({
      circuitBreaker: { consecutiveFailures: 2, shouldHandle },
    });
    await clock.advance('1h');
    await pipeline.executeOutcome(fail);
    start(pipeline, ok);
    await flush();
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('closed');
    await clock.advance(999);
    await pipeline.executeOutcome(fail);
    expect(pipeline.circuitState).toBe('open');
  });

  it('has opened by the time the caller hears, under a shouldHandle and breakDuration that wait', async () => {
    const breakDuration = () => flush().then(() => 500);
    const { pipeline, events } = setUp({
      circuitBreaker: { consecutiveFailures: 1, shouldHandle: async () => true, breakDuration },
    });
    await pipeline.executeOutcome(fail);
    expect(events('OnCircuitOpened')).toMatchObject([{ breakDuration: 500 }]);
  });

  it('of a partition that was evicted is no longer steered by hand', async () => {
    const manualControl = new CircuitBreakerManualControl();
    const { pipeline, clock, events } = setUp({
      circuitBreaker: { manualControl },
      maxPartitions: 2,
    });
    const announced = async () => {
      const before = events('OnCircuitOpened').length;
      await manualControl.isolate();
      await manualControl.close();
      return events('OnCircuitOpened').length - before;
    };
    for (const partition of 'ab') await pipeline.execute(ok, { partition });
    const full = await announced();
    await clock.advance('1h');
    for (const partition of 'cd') await pipeline.execute(ok, { partition });
    expect(await announced()).toBe(full);
  });
});
