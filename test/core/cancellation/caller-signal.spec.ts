import { getEventListeners } from 'node:events';
import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, hang, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const FULL = {
  fallback: { value: 'spare' },
  totalTimeout: '1m',
  retry: { delay: 10 },
  circuitBreaker: { consecutiveFailures: 1 },
  timeout: '1s',
};

describe("the caller's abort", () => {
  it.each([{}, FULL])('runs nothing when it came first', async (definition) => {
    const { pipeline, clock } = setUp(definition);
    const work = script(1);
    expect(await errorOf(pipeline, work, { signal: AbortSignal.abort('left') })).toBe('left');
    expect(work).not.toHaveBeenCalled();
    expect(clock.pendingTimers).toBe(0);
  });

  it('reaches the work, and is not retried, counted or replaced', async () => {
    const { pipeline, clock, events } = setUp(FULL);
    const controller = new AbortController();
    const work = script(hang);
    const error = errorOf(pipeline, work, { signal: controller.signal });
    controller.abort(boom);
    expect(await error).toBe(boom);
    expect(clock.pendingTimers).toBe(0);
    await clock.advance(60_000);
    expect(work.mock.calls.map(([context]) => context.signal.reason)).toEqual([boom]);
    expect(events().map((it) => it.name)).toEqual(['PipelineExecuting', 'PipelineExecuted']);
  });

  it.each([
    { retry: { shouldHandle: hang } },
    { retry: { delayGenerator: hang } },
    { retry: { onRetry: hang } },
    { circuitBreaker: { shouldHandle: hang } },
    { fallback: { fallbackAction: hang } },
    { timeout: hang },
    { chaos: { fault: true, enabled: hang } },
  ])('ends a call that is stuck in %p', async (definition) => {
    const controller = new AbortController();
    const error = errorOf(setUp(definition).pipeline, fail, { signal: controller.signal });
    await flush();
    controller.abort('left');
    expect(await error).toBe('left');
  });

  it('is an outer timeout when its reason is one', async () => {
    const { pipeline } = setUp({ circuitBreaker: { consecutiveFailures: 1 } });
    const controller = new AbortController();
    start(pipeline, hang, { signal: controller.signal });
    controller.abort(new TimeoutRejectedError({ timeout: 1 }));
    await flush();
    expect(pipeline.circuitState).toBe('open');
  });

  it('does not reach an attempt that has won', async () => {
    const controller = new AbortController();
    const signal = await setUp(FULL).pipeline.execute((context) => context.signal, {
      signal: controller.signal,
    });
    controller.abort();
    expect(signal.aborted).toBe(false);
  });

  it('takes one listener for any number of calls, and leaves no listener or timer', async () => {
    const { pipeline, clock, after } = setUp(FULL);
    const { signal } = new AbortController();
    for (let i = 0; i < 30; i++) start(pipeline, [after(5), fail, hang][i % 3], { signal });
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    await clock.advance(2000);
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
    expect(clock.pendingTimers).toBe(0);
  });
});

describe("a caller's signal", () => {
  it.each([{}, { aborted: false }, { addEventListener() {} }])(
    'is refused when it is %p',
    async (signal) => {
      const work = script(1);
      const call = (async () => setUp({ timeout: 10 }).pipeline.execute(work, { signal }))();
      await expect(call).rejects.toThrow(/AbortSignal/);
      expect(work).not.toHaveBeenCalled();
    },
  );

  it('still reaches one call after another on it has ended', async () => {
    const { pipeline } = setUp({ timeout: 10 });
    const caller = new AbortController();
    const waiting = start(pipeline, hang, { signal: caller.signal });
    await pipeline.execute(() => 1, { signal: caller.signal });
    caller.abort(boom);
    await flush();
    expect(waiting.outcome.error).toBe(boom);
    expect(getEventListeners(caller.signal, 'abort')).toEqual([]);
  });
});
