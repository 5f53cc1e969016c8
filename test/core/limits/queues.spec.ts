import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { jest } from '@jest/globals';
import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, hang, script, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const circuitBreaker = { consecutiveFailures: 1 };

describe.each([
  ['rateLimiter', { window: 100 }, 'RATE_LIMITED'],
  ['bulkhead', {}, 'BULKHEAD_FULL'],
])('the queue of a %s', (kind, required, code) => {
  /** A pipeline whose only permit is taken for the next 100 ms. */
  function occupied(options, others = {}) {
    const tools = setUp({ ...others, [kind]: { permitLimit: 1, ...required, ...options } });
    const controller = new AbortController();
    start(tools.pipeline, tools.after(100), { signal: controller.signal });
    controller.abort();
    return tools;
  }

  it('admits first in, first out, and refuses the newest past its limit', async () => {
    const { pipeline, clock, after } = occupied({ queueLimit: 3 });
    const started = [];
    const call = (name) =>
      start(pipeline, () => (started.push(`${name}@${clock.now()}`), after(100)()));
    const refused = ['a', 'b', 'c', 'd'].map(call).at(-1);
    await clock.advance(100);
    call('e');
    await clock.advance(1000);
    expect(started).toEqual(['a@100', 'b@200', 'c@300', 'e@400']);
    expect(refused.outcome.error.code).toBe(code);
    expect(clock.pendingTimers).toBe(0);
  });

  it('refuses a call that has waited for queueTimeout, and not one admitted in time', async () => {
    const onRejected = jest.fn();
    const { pipeline, clock, after } = occupied({ queueLimit: 2, queueTimeout: 150, onRejected });
    const work = script('late');
    const [first, second] = [start(pipeline, after(100, 'ok')), start(pipeline, work)];
    await clock.advance(149);
    expect(second.outcome).toBeUndefined();
    await clock.advance(1);
    expect(second.outcome.error.code).toBe(code);
    await clock.advance(1000);
    expect(first.outcome.result).toBe('ok');
    expect(work).not.toHaveBeenCalled();
    expect(onRejected).toHaveBeenCalledTimes(1);
  });

  it('lets an aborted call leave at once, without a permit, a timer or a listener', async () => {
    const { pipeline, clock, events } = occupied({ queueLimit: 1, queueTimeout: '1h' });
    const timers = clock.pendingTimers;
    const controller = new AbortController();
    const work = script('abandoned');
    const call = start(pipeline, work, { signal: controller.signal });
    controller.abort(boom);
    await flush();
    expect(call.outcome.error).toBe(boom);
    expect(clock.pendingTimers).toBe(timers);
    expect(getEventListeners(controller.signal, 'abort')).toEqual([]);
    const next = start(pipeline, () => clock.now());
    await clock.advance(1000);
    expect(next.outcome.result).toBe(100);
    expect(work).not.toHaveBeenCalled();
    expect(events().filter(({ name }) => name.endsWith('Rejected'))).toEqual([]);
  });

  it('never subscribes for a subscriber that left', async () => {
    const { pipeline, clock } = occupied({ queueLimit: 1 });
    const work = jest.fn();
    pipeline.observe(work).subscribe().unsubscribe();
    await clock.advance(1000);
    expect(work).not.toHaveBeenCalled();
  });

  it("runs the work and onRejected in the caller's async context", async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const onRejected = () => seen.push(`refused ${storage.getStore()}`);
    const { pipeline, clock, after } = occupied({ queueLimit: 3, queueTimeout: 250, onRejected });
    const work = () => (seen.push(`ran ${storage.getStore()}`), after(100)());
    for (const name of 'abcd') storage.run(name, () => start(pipeline, work));
    await clock.advance(1000);
    storage.disable();
    expect(seen).toEqual(['refused d', 'ran a', 'ran b', 'refused c']);
  });

  it('refuses all the same when onRejected throws', async () => {
    const { pipeline, events } = occupied({ onRejected: thrower(boom) });
    expect((await errorOf(pipeline, hang)).code).toBe(code);
    expect(events('ObserverFailed')).toMatchObject([{ error: boom }]);
  });

  it('gives a refusal the fallback, but neither retries nor counts it', async () => {
    const fallback = { fallbackAction: ({ outcome }) => outcome.error.code };
    const { pipeline, events } = occupied({}, { fallback, retry: { delay: 0 }, circuitBreaker });
    expect(await pipeline.execute(hang)).toBe(code);
    expect([events('OnRetry'), pipeline.circuitState]).toEqual([[], 'closed']);
  });

  it.each([
    ['inside', (builder) => builder.addCircuitBreaker(circuitBreaker).addTimeout(50)],
    ['outside', (builder) => builder.addTimeout(50).addCircuitBreaker(circuitBreaker)],
  ])('makes a refusal of a timeout %s the breaker that finds the call queued', async (_, add) => {
    const { pipeline: limit, clock } = occupied({ queueLimit: 1 });
    const { pipeline, events } = setUp(
      (builder) => add(builder.addRetry({ delay: 0 })).addPipeline(limit),
      { clock },
    );
    const work = script('late');
    const call = start(pipeline, work);
    await clock.advance(1000);
    expect(call.outcome.error).toBeInstanceOf(TimeoutRejectedError);
    expect([events('OnRetry'), pipeline.circuitState]).toEqual([[], 'closed']);
    expect(work).not.toHaveBeenCalled();
  });

  it('does not call running work queued, or blame it, when earlier waits used up its time', async () => {
    const { pipeline: limit, clock } = occupied({ queueLimit: 1 });
    const { pipeline } = setUp(
      (builder) =>
        builder
          .addCircuitBreaker(circuitBreaker)
          .addTimeout(110)
          .addRetry({ delay: 0, shouldHandle: ['TIMEOUT'] })
          .addTimeout(80)
          .addPipeline(limit),
      { clock },
    );
    const work = script(hang);
    const call = start(pipeline, work);
    await clock.advance(110);
    expect(work).toHaveBeenCalledTimes(1);
    expect(call.outcome.error).toMatchObject({ timeout: 110, queued: false, queueTime: 100 });
    expect(pipeline.circuitState).toBe('closed');
  });

  it('counts a timeout that finds one attempt running and its hedge queued', async () => {
    const { pipeline: limit, clock } = setUp({
      [kind]: { permitLimit: 1, queueLimit: 1, ...required },
    });
    const { pipeline } = setUp(
      (builder) =>
        builder
          .addCircuitBreaker(circuitBreaker)
          .addTimeout(50)
          .addHedging({ delay: 10 })
          .addPipeline(limit),
      { clock },
    );
    start(pipeline, hang);
    await clock.advance(50);
    expect(pipeline.circuitState).toBe('open');
  });

  it('makes a refusal of a timeout that finds every hedge queued', async () => {
    const { pipeline: limit, clock } = occupied({ queueLimit: 2 });
    const { pipeline } = setUp(
      (builder) =>
        builder
          .addCircuitBreaker(circuitBreaker)
          .addTimeout(50)
          .addHedging({ delay: 10 })
          .addPipeline(limit),
      { clock },
    );
    const call = start(pipeline, hang);
    await clock.advance(50);
    expect([call.outcome.error.code, pipeline.circuitState]).toEqual(['TIMEOUT', 'closed']);
  });
});
