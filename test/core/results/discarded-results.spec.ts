import { EventEmitter } from 'node:events';
import { Readable } from 'node:stream';
import { jest } from '@jest/globals';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  fail,
  script,
  setUp,
  start,
  thrower,
} from '../../support/calls.js';
import { flush } from '../../support/clock.js';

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

const once = { maxRetryAttempts: 1, delay: 0 };

describe('a discarded result', () => {
  it('is cancelled, destroyed or disposed, and a failure to do so is ignored', async () => {
    const cancel = jest.fn();
    const stream = new Readable({ read() {} });
    const asyncDispose = jest.fn(fail);
    const results = [
      new Response(new ReadableStream({ cancel })),
      stream,
      { [Symbol.asyncDispose]: asyncDispose },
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
