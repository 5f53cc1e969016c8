import {
  BrokenCircuitError,
  CircuitBreakerManualControl,
  createPipeline,
} from 'nestjs-resilience-pipelines/core';
import { boom, fail, hang, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { taking } from '../../support/taking.js';

const tripAtOnce = { consecutiveFailures: 1, breakDuration: '1h' };

describe('a queued call', () => {
  const queueing = (permitLimit = 1) =>
    setUp({ timeout: '1s', bulkhead: { permitLimit, queueLimit: 100 } });

  it('is refused instead of started once it cannot finish', async () => {
    const { pipeline, clock, events } = queueing();
    const work = script(taking(clock, 300));
    const calls = Array.from({ length: 5 }, () => start(pipeline, work));
    await clock.advance(900);
    expect(work).toHaveBeenCalledTimes(3);
    expect(calls.map(({ outcome }) => outcome.error?.reason ?? 'ok')).toEqual([
      'ok',
      'ok',
      'ok',
      'wait-too-long',
      'wait-too-long',
    ]);
    expect(events('OnBulkheadRejected')).toMatchObject([
      { reason: 'wait-too-long' },
      { reason: 'wait-too-long' },
    ]);
  });

  it('is not refused in a burst that fits, though some earlier calls were slow', async () => {
    const { pipeline, clock } = queueing();
    for (const ms of [900, 50, 900, 50, 50]) {
      start(pipeline, taking(clock, ms));
      await clock.advance(ms);
    }
    const calls = [];
    for (let call = 0; call < 20; call++) {
      calls.push(start(pipeline, taking(clock, 50)));
      await clock.advance(10);
    }
    await clock.advance(1000);
    expect(calls.filter(({ outcome }) => !outcome.ok)).toEqual([]);
  });

  it('is judged by the run times of its own operation', async () => {
    const { pipeline, clock } = queueing();
    for (let call = 0; call < 5; call++) {
      start(pipeline, taking(clock, 800), { operationKey: 'report' });
      await clock.advance(call < 4 ? 800 : 0);
    }
    const slow = start(pipeline, taking(clock, 800), { operationKey: 'report' });
    const quick = start(pipeline, taking(clock, 10), { operationKey: 'lookUp' });
    await clock.advance(1000);
    expect([slow.outcome.error.reason, quick.outcome.ok]).toEqual(['wait-too-long', true]);
  });

  it('gets another chance once the run times that ruled it out are old', async () => {
    const { pipeline, clock } = queueing();
    for (let call = 0; call < 3; call++) {
      start(pipeline, taking(clock, 5000), { operationKey: 'charge' });
      await clock.advance(1000);
    }
    const behindAnother = async () => {
      start(pipeline, taking(clock, 10));
      const call = start(pipeline, taking(clock, 10), { operationKey: 'charge' });
      await clock.advance('61s');
      return call.outcome.ok;
    };
    expect([await behindAnother(), await behindAnother()]).toEqual([false, true]);
  });
});

describe.each([
  ['bulkhead', { permitLimit: 1, queueLimit: 2 }],
  ['rateLimiter', { permitLimit: 1, window: 600, queueLimit: 2 }],
])('time in the queue of a %s', (kind, limit) => {
  /** The ways to put a queue inside another pipeline, whose first call holds the permit for 600 ms. */
  const NESTINGS = {
    'added to a builder': (outer, inner, clock) => {
      const guard = createPipeline(outer, { clock });
      const pipeline = createPipeline((builder) => builder.addPipeline(guard).addPipeline(inner), {
        clock,
      });
      return { guard, call: (work) => start(pipeline, work) };
    },
    'behind a dedupe': (outer, inner, clock) => {
      const guard = createPipeline(outer, { clock });
      const pipeline = createPipeline(
        (builder) =>
          builder
            .addPipeline(guard)
            .addDedupe({ key: () => 'k' })
            .addPipeline(inner),
        { clock },
      );
      return { guard, call: (work) => start(pipeline, work) };
    },
    'called with the signal': (outer, inner, clock) => {
      const guard = createPipeline(outer, { clock });
      return {
        guard,
        call: (work) => start(guard, ({ signal }) => inner.execute(work, { signal })),
      };
    },
  };

  describe.each(Object.keys(NESTINGS))('%s', (nesting) => {
    const stateAfter = async (outer, ms) => {
      const { pipeline: inner, clock } = setUp({ [kind]: limit });
      start(inner, taking(clock, 600));
      const { guard, call } = NESTINGS[nesting](outer, inner, clock);
      const { outcome } = await ((it) => clock.advance('5s').then(() => it))(
        call(taking(clock, ms)),
      );
      return [outcome.error?.code ?? 'ok', guard.circuitState];
    };

    it('makes no call slow', async () => {
      const outer = { circuitBreaker: { ...tripAtOnce, slowCallDuration: 500 } };
      expect(await stateAfter(outer, 499)).toEqual(['ok', 'closed']);
      expect(await stateAfter(outer, 500)).toEqual(['ok', 'open']);
    });

    it.each(['timeout', 'totalTimeout'])("makes no %s the dependency's", async (key) => {
      const circuitBreaker = { ...tripAtOnce, shouldHandle: ['TIMEOUT'] };
      expect(await stateAfter({ circuitBreaker, [key]: 500 }, 10)).toEqual(['TIMEOUT', 'closed']);
      expect(await stateAfter({ circuitBreaker, [key]: 1000 }, 800)).toEqual(['TIMEOUT', 'closed']);
    });

    it('does not excuse a hang that had nearly all of the time', async () => {
      const { pipeline: inner, clock } = setUp({ [kind]: limit });
      start(inner, taking(clock, 600));
      const { guard, call } = NESTINGS[nesting](
        { circuitBreaker: tripAtOnce, timeout: '10s' },
        inner,
        clock,
      );
      call(hang);
      await clock.advance('10s');
      expect(guard.circuitState).toBe('open');
    });
  });

  it('is told apart from a full queue in the refusal', async () => {
    const { pipeline, clock } = setUp({ [kind]: { ...limit, queueLimit: 1, queueTimeout: 100 } });
    const [, waited, turnedAway] = [1, 2, 3].map(() => start(pipeline, hang));
    await clock.advance(100);
    expect(waited.outcome.error).toMatchObject({
      reason: 'wait-too-long',
      message: expect.stringContaining('too long'),
    });
    expect(turnedAway.outcome.error).toMatchObject({
      reason: 'queue-full',
      message: expect.not.stringContaining('too long'),
    });
  });
});

describe.each([
  ['bulkhead', { permitLimit: 1, queueLimit: 100 }],
  ['rateLimiter', { permitLimit: 1, window: 100, queueLimit: 100 }],
])('calls that wait in a %s', (kind, limit) => {
  const crowd = (pipeline, work, options?) =>
    Array.from({ length: 20 }, () => start(pipeline, work, options));

  it.each([
    {},
    { timeout: '1m' },
    { totalTimeout: '1m', timeout: () => 60_000, partitionBy: () => 'a' },
  ])('stay behind a circuit that the call before them opens, beside %j', async (others) => {
    const { pipeline, clock, after } = setUp({
      circuitBreaker: tripAtOnce,
      [kind]: limit,
      ...others,
    });
    const work = script(() => after(50)().then(fail));
    const [, ...queued] = crowd(pipeline, work);
    await clock.advance(100);
    expect(work).toHaveBeenCalledTimes(1);
    for (const { outcome } of queued) {
      expect(outcome.error).toBeInstanceOf(BrokenCircuitError);
      expect(outcome.error.cause).toBe(boom);
    }
  });

  it('stay behind an isolated circuit, and use up no permit', async () => {
    const manualControl = new CircuitBreakerManualControl();
    const { pipeline, clock, after } = setUp({ circuitBreaker: { manualControl }, [kind]: limit });
    const work = script(after(50));
    const [, ...queued] = crowd(pipeline, work);
    await manualControl.isolate();
    await clock.advance(100);
    expect(new Set(queued.map(({ outcome }) => outcome.error.code))).toEqual(
      new Set(['CIRCUIT_ISOLATED']),
    );
    await manualControl.close();
    start(pipeline, work);
    expect(work).toHaveBeenCalledTimes(2);
  });

  it('go out if the circuit has closed again, and as its probe', async () => {
    const manualControl = new CircuitBreakerManualControl();
    const circuitBreaker = { consecutiveFailures: 1, breakDuration: 10, manualControl };
    const { pipeline: queue, clock, after } = setUp({ [kind]: limit });
    const { pipeline } = setUp(
      (builder) => builder.addCircuitBreaker(circuitBreaker).addPipeline(queue),
      { clock },
    );
    start(queue, after(100));
    const failing = start(pipeline, fail);
    await manualControl.isolate();
    await manualControl.close();
    await clock.advance(100);
    expect(failing.outcome.error).toBe(boom);

    start(pipeline, fail);
    await clock.advance(200);
    expect(pipeline.circuitState).toBe('half-open');
    start(queue, after(100));
    const probe = start(pipeline, () => 'ok');
    await flush();
    expect(probe.outcome).toBeUndefined();
    await clock.advance(100);
    expect([probe.outcome.result, pipeline.circuitState]).toEqual(['ok', 'closed']);
  });
});
