import { EventEmitter, getEventListeners } from 'node:events';
import { jest } from '@jest/globals';
import { createPipeline, ResilienceConfigError } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  errorWith,
  fail,
  hang,
  script,
  setUp,
  start,
  thrower,
} from '../support/calls.js';
import { flush } from '../support/clock.js';

const once = { maxRetryAttempts: 1, delay: 0 };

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

describe("the work's signal", () => {
  it('is the same at every reading', async () => {
    const { pipeline } = setUp({ timeout: 10 });
    expect(await pipeline.execute((context) => context.signal === context.signal)).toBe(true);
  });

  it.each(['during', 'after'])(
    'read %s a call, lends no deadline once it has succeeded',
    async (when) => {
      const { pipeline, clock } = setUp({ timeout: 10 });
      const context = await pipeline.execute((it) => (when === 'during' && it.signal, it));
      const later = createPipeline({ retry: { delay: 50 } }, { clock });
      const call = start(later, script(boom, 'ok'), { signal: context.signal });
      await clock.advance(50);
      expect([call.outcome.result, context.signal.aborted]).toEqual(['ok', false]);
    },
  );

  it.each([() => 1, fail])(
    'stays quiet when the caller aborts after the call has ended',
    async (end) => {
      const { pipeline, clock, events } = setUp({ timeout: 10 });
      const caller = new AbortController();
      let signal;
      await pipeline.executeOutcome((it) => (({ signal } = it), end()), { signal: caller.signal });
      caller.abort();
      await clock.advance(10);
      expect([signal.aborted, events('OnTimeout')]).toEqual([false, []]);
    },
  );

  it('says why when another hedged attempt has won', async () => {
    const work = script(hang, 'ok');
    await setUp({ hedging: { delay: 0 } }).pipeline.execute(work);
    expect(work.mock.calls[0][0].signal.reason).toMatchObject({
      name: 'AbortError',
      message: 'Another hedged attempt won',
    });
  });

  it('lends the nearest deadline to a call made with it', async () => {
    const { pipeline, clock } = setUp({ totalTimeout: 100, timeout: () => 1000 });
    const inner = createPipeline({ retry: { delay: 100 } }, { clock });
    const call = start(pipeline, ({ signal }) => inner.execute(fail, { signal }));
    await flush();
    expect(call.outcome.error).toBe(boom);
  });
});

describe('a failure', () => {
  const attempts = async (step, shouldHandle?) => {
    const work = script(step);
    await setUp({ retry: { ...once, shouldHandle } }).pipeline.executeOutcome(work);
    return work.mock.calls.length;
  };

  it.each([
    [{ status: 299 }, 2],
    [{ status: 300 }, 1],
    [{ status: 399 }, 1],
    [{ status: 400 }, 1],
    [{ status: 'failed', statusCode: 404 }, 1],
    [{ statusCode: 'failed', response: { status: 404 } }, 1],
    [{ response: { status: '404' } }, 2],
    [{ response: null }, 2],
  ])('with %j is attempted %d times', async (fields, times) => {
    expect(await attempts(errorWith(fields))).toBe(times);
  });

  it.each([null, undefined, 'text'])('of %p is retried, but matches no list', async (thrown) => {
    expect([await attempts(thrower(thrown)), await attempts(thrower(thrown), ['text'])]).toEqual([
      2, 1,
    ]);
  });

  it('needs to match only one entry of a list', async () => {
    expect(await attempts(errorWith({ code: 'EPIPE' }), [TypeError, 'EPIPE', 503])).toBe(2);
  });

  it('of configuration is not retried', async () => {
    expect(await attempts(new ResilienceConfigError([]))).toBe(1);
  });

  it('is not read into a result that merely has a status', async () => {
    expect(await attempts({ status: 503 })).toBe(1);
    expect(await attempts({ status: '503', [Symbol.toStringTag]: 'Response' })).toBe(1);
  });
});

describe('a result that is thrown away', () => {
  const discard = async (result) => {
    const { pipeline } = setUp({ retry: { ...once, shouldHandle: () => true } });
    expect(await pipeline.execute(script(() => result, 'ok'))).toBe('ok');
    await flush();
  };

  it.each(['destroy', 'cancel'])('keeps its own %s method uncalled', async (name) => {
    const result = { [name]: jest.fn(), on: () => result };
    await discard(result);
    expect(result[name]).not.toHaveBeenCalled();
  });

  it.each(['pipe', 'getReader'])('is disposed of though it has a %s method', async (name) => {
    const result = { ...disposable(), [name]() {} };
    await discard(result);
    expect(disposals(result)).toBe(1);
  });

  it('is disposed of asynchronously where it can be', async () => {
    const dispose = jest.fn(fail);
    const result = { ...disposable(), [Symbol.asyncDispose]: dispose };
    await discard(result);
    expect([dispose.mock.contexts, disposals(result)]).toEqual([[result], 0]);
  });

  it("is destroyed if it is a library's own kind of stream, and may then emit an error", async () => {
    const stream = Object.assign(new EventEmitter(), { pipe() {}, destroy: jest.fn() });
    await discard(stream);
    expect(stream.destroy).toHaveBeenCalledTimes(1);
    expect(() => stream.emit('error', boom)).not.toThrow();
  });

  it('may throw when it is looked at', async () => {
    await discard(Object.defineProperty({}, 'pipe', { get: thrower(boom) }));
  });

  it('is disposed of once when it comes after two timeouts', async () => {
    const { pipeline, clock, after } = setUp({
      totalTimeout: 10,
      circuitBreaker: true,
      timeout: 5,
    });
    const result = disposable();
    const error = errorOf(pipeline, after(20, result));
    await clock.advance(20);
    expect([(await error).code, disposals(result)]).toEqual(['TIMEOUT', 1]);
  });
});
