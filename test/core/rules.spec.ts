import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { jest } from '@jest/globals';
import { TimeoutRejectedError } from 'nestjs-resilience-pipelines/core';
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

const FULL = {
  fallback: { value: 'spare' },
  totalTimeout: '1m',
  retry: { delay: 10 },
  circuitBreaker: { consecutiveFailures: 1 },
  timeout: '1s',
};
const DECIDERS = [
  ['retry', { delay: 0 }],
  ['circuitBreaker', {}],
  ['fallback', { value: 1 }],
];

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

it("runs the work and every callback in the caller's async context", async () => {
  const storage = new AsyncLocalStorage();
  const seen = new Set();
  const spy = (name, result?) => (args) => {
    seen.add(`${name} ${storage.getStore() === (args.context ?? args).operationKey}`);
    return result;
  };
  const { pipeline, clock } = setUp(
    {
      fallback: { fallbackAction: spy('fallbackAction'), onFallback: spy('onFallback') },
      retry: {
        onRetry: spy('onRetry'),
        delayGenerator: spy('delayGenerator', 5),
        shouldHandle: spy('shouldHandle', true),
      },
      circuitBreaker: { consecutiveFailures: 4, onOpened: spy('onOpened') },
      timeout: { timeout: 10, onTimeout: spy('onTimeout') },
      chaos: { injectionRate: 1, latency: 1, behavior: spy('behavior') },
    },
    { onEvent: spy('onEvent') },
  );
  for (const operationKey of ['a', 'b'])
    storage.run(operationKey, () => start(pipeline, spy('work', hang()), { operationKey }));
  await clock.advance(1000);
  storage.disable();
  const names =
    'behavior delayGenerator fallbackAction onEvent onFallback onOpened onRetry onTimeout shouldHandle work';
  expect([...seen].sort()).toEqual(names.split(' ').map((name) => `${name} true`));
});

describe("users' callbacks", () => {
  it.each([
    ['throws', thrower('oops')],
    ['rejects', () => Promise.reject('oops')],
  ])('an observer that %s is reported and changes nothing', async (_, observer) => {
    const { pipeline, clock, events } = setUp({
      fallback: { value: 'spare', onFallback: observer },
      retry: { delay: 0, onRetry: observer },
      circuitBreaker: { consecutiveFailures: 1, onOpened: observer },
      timeout: { timeout: 10, onTimeout: observer },
    });
    const call = start(pipeline, hang);
    await clock.advance(10);
    expect(call.outcome.result).toBe('spare');
    expect(events('ObserverFailed')).toMatchObject(
      ['Timeout', 'CircuitBreaker', 'Retry', 'Fallback'].map((strategy) => ({
        strategy,
        error: 'oops',
      })),
    );
  });

  it.each(DECIDERS)(
    'a shouldHandle of %s that throws fails the call and releases its result',
    async (kind, options) => {
      const result = disposable();
      const { pipeline } = setUp({ [kind]: { ...options, shouldHandle: script(boom, false) } });
      expect(await errorOf(pipeline, () => result)).toBe(boom);
      expect(disposals(result)).toBe(1);
      expect(await pipeline.execute(() => 'next')).toBe('next');
    },
  );
});

describe('a discarded result', () => {
  it('is cancelled, destroyed or disposed, and a failure to do so is ignored', async () => {
    const cancel = jest.fn();
    const stream = new Readable({ read() {} });
    const asyncDispose = jest.fn(fail);
    const results = [
      new Response(new ReadableStream({ cancel })),
      stream,
      { [Symbol.asyncDispose ?? Symbol.for('nodejs.asyncDispose')]: asyncDispose },
    ];
    const { pipeline } = setUp({ retry: { delay: 0, shouldHandle: () => true } });
    expect(await pipeline.execute(script(...results, 'last'))).toBe('last');
    expect([cancel.mock.calls.length, stream.destroyed, asyncDispose.mock.calls.length]).toEqual([
      1,
      true,
      1,
    ]);
  });

  it.each([{ timeout: 10 }, { ...FULL, totalTimeout: 10, timeout: false }])(
    'is released once when it comes after a timeout',
    async (definition) => {
      const { pipeline, clock, after } = setUp(definition);
      const result = disposable();
      start(pipeline, after(20, result));
      await clock.advance(20);
      expect(disposals(result)).toBe(1);
    },
  );

  it.each(DECIDERS)(
    'is released when a timeout passes while %s is judging it',
    async (kind, options) => {
      const add = `add${kind[0].toUpperCase()}${kind.slice(1)}`;
      const { pipeline, clock, after } = setUp((builder) => {
        builder.addTimeout(10);
        builder[add]({ ...options, shouldHandle: () => after(20, false)() });
        builder.addTimeout(5);
      });
      const result = disposable();
      const call = start(pipeline, () => result);
      await clock.advance(20);
      expect([call.outcome.ok, disposals(result)]).toEqual([false, 1]);
    },
  );

  it('is spared when a later attempt hands the same object to the caller', async () => {
    const { pipeline, clock, after } = setUp({ retry: { delay: 0 }, timeout: 10 });
    const result = disposable();
    const shared = after(15, result)();
    const call = start(pipeline, () => shared);
    await clock.advance(15);
    expect([call.outcome.result, disposals(result)]).toEqual([result, 0]);
  });
});
