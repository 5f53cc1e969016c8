import http from 'node:http';
import { Readable } from 'node:stream';
import { jest } from '@jest/globals';
import {
  BrokenCircuitError,
  BulkheadRejectedError,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines/core';
import OpenAI from 'openai';
import { boom, errorOf, hang, setUp } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';
import { until } from '../../../support/until.js';

const retry = { maxRetryAttempts: 2, delay: 0 };
const bulkhead = { permitLimit: 1 };

async function all(items) {
  const seen = [];
  for await (const item of items) seen.push(item);
  return seen;
}

/** Each attempt plays the next list: an error is thrown, a function awaited, the rest yielded. */
function source(...attempts) {
  const log = [];
  const signals = [];
  async function* work({ signal }) {
    const run = signals.push(signal);
    try {
      for (const step of attempts[Math.min(run, attempts.length) - 1]) {
        if (step instanceof Error) throw step;
        if (typeof step === 'function') await step(signal);
        else yield (log.push(step), step);
      }
    } finally {
      log.push(`closed ${run}`);
    }
  }
  return { work, log, signals };
}
const untilAborted = (signal) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

describe('pipeline.iterate', () => {
  it('starts at the first read, and reads no further ahead than its reader', async () => {
    const { work, log } = source(['a', 'b', 'c']);
    const items = setUp({ retry, timeout: '1s' }).pipeline.iterate(work);
    await flush();
    expect(log).toEqual([]);
    await items.next();
    await flush();
    expect(log).toEqual(['a']);
    expect(await all(items)).toEqual(['b', 'c']);
  });

  it('retries until the first item, and not after', async () => {
    const { work, log } = source([boom], ['a', boom], ['never']);
    const items = setUp({ retry, fallback: { value: 'stale' } }).pipeline.iterate(work);
    expect(await items.next()).toEqual({ value: 'a', done: false });
    await expect(items.next()).rejects.toBe(boom);
    expect(log).toEqual(['closed 1', 'a', 'closed 2']);
  });

  it('times out until the first item, and not after', async () => {
    const { pipeline, clock, after } = setUp({ retry, timeout: '1s' });
    const { work, signals } = source([untilAborted], ['a', after(5000), 'b']);
    const reading = all(pipeline.iterate(work));
    await clock.advance(10_000);
    expect(await reading).toEqual(['a', 'b']);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false]);
  });

  it('closes a source whose first item comes after its timeout', async () => {
    const { pipeline, clock, after } = setUp({ timeout: '1s' });
    const { work, log } = source([after(2000), 'late', 'later']);
    const reading = all(pipeline.iterate(work)).catch((error) => error);
    await clock.advance(2000);
    expect(await reading).toBeInstanceOf(TimeoutRejectedError);
    expect(log).toEqual(['late', 'closed 1']);
  });

  it('closes a source that is handed over after its timeout', async () => {
    const { pipeline, clock, after } = setUp({ timeout: '1s' });
    const iterator = { next: jest.fn(hang), return: jest.fn(async () => ({ done: true })) };
    const work = after(2000, { [Symbol.asyncIterator]: () => iterator });
    const reading = all(pipeline.iterate(work)).catch((error) => error);
    await clock.advance(2000);
    expect(await reading).toBeInstanceOf(TimeoutRejectedError);
    expect(iterator.return).toHaveBeenCalledTimes(1);
  });

  describe.each([
    ['Node stream', (closed) => new Readable({ read() {} }).on('close', closed)],
    ['web stream', (closed) => new ReadableStream({ cancel: closed })],
  ])('given a silent %s', (_, make) => {
    it.each([0, 2000])(
      'that comes after %d ms, closes it at the timeout and frees its slot',
      async (ms) => {
        const { pipeline, clock, after } = setUp({ timeout: '1s', bulkhead });
        const closed = jest.fn();
        const reading = all(pipeline.iterate(after(ms, make(closed)))).catch((error) => error);
        await clock.advance(2000);
        expect(await reading).toBeInstanceOf(TimeoutRejectedError);
        await flush();
        expect([closed.mock.calls.length, await pipeline.execute(() => 'in')]).toEqual([1, 'in']);
      },
    );
  });

  it.each([
    ['a value', { value: 'stale' }, ['stale']],
    ['an array, as one item', { value: [1, 2] }, [[1, 2]]],
    ['a generator', { fallbackAction: () => source(['x', 'y']).work({}) }, ['x', 'y']],
  ])('falls back to %s', async (_, fallback, expected) => {
    expect(await all(setUp({ fallback }).pipeline.iterate(source([boom]).work))).toEqual(expected);
  });

  it('lets a predicate judge the first item, and closes the attempt that it rejects', async () => {
    const shouldHandle = ({ outcome }) => outcome.result === 'busy';
    const { work, log } = source(['busy', 'unread'], ['a', 'b']);
    const { pipeline } = setUp({ retry: { ...retry, shouldHandle } });
    expect(await all(pipeline.iterate(work))).toEqual(['a', 'b']);
    expect(log).toEqual(['busy', 'closed 1', 'a', 'b', 'closed 2']);
  });

  it('goes on with the hedge that is first, and closes the other', async () => {
    const { pipeline, clock, after } = setUp({ hedging: { delay: 100 } });
    const { work, log } = source([after(500), 'slow', 'unread'], ['a', 'b']);
    const reading = all(pipeline.iterate(work));
    await clock.advance(500);
    expect(await reading).toEqual(['a', 'b']);
    expect(log).toEqual(['a', 'b', 'closed 2', 'slow', 'closed 1']);
  });

  it('takes an empty source for a success, and a failed one for a failure', async () => {
    const { pipeline } = setUp({ circuitBreaker: { consecutiveFailures: 1 } });
    expect(await all(pipeline.iterate(source([]).work))).toEqual([]);
    await expect(all(pipeline.iterate(source([boom]).work))).rejects.toBe(boom);
    await expect(all(pipeline.iterate(source([]).work))).rejects.toThrow(BrokenCircuitError);
  });

  it.each([
    ['ends', ['a'], (items) => items.next()],
    ['fails', ['a', boom], (items) => items.next().catch(() => {})],
    ['is left', ['a', 'b'], (items) => items.return()],
    ['is thrown into', ['a', 'b'], (items) => items.throw(boom).catch(() => {})],
  ])('holds its slot until the source %s', async (_, steps, finish) => {
    const { pipeline } = setUp({ bulkhead });
    const { work, log } = source(steps);
    const items = pipeline.iterate(work);
    await items.next();
    expect(await errorOf(pipeline, () => 'in')).toBeInstanceOf(BulkheadRejectedError);
    await finish(items);
    await flush();
    expect(log).toEqual(['a', 'closed 1']);
    expect(await pipeline.execute(() => 'in')).toBe('in');
  });

  it.each([
    ['before the first item', [untilAborted], 1],
    ['between items', ['a', untilAborted], 2],
  ])('aborts a source that is busy when the reader leaves %s', async (_, steps, reads) => {
    const { pipeline, events } = setUp({ retry, bulkhead });
    const { work, log, signals } = source(steps);
    const items = pipeline.iterate(work);
    const pending = Array.from({ length: reads }, () => items.next()).at(-1);
    await flush();
    await items.return(undefined);
    await flush();
    expect([(await pending).done, signals[0].aborted, log.at(-1)]).toEqual([
      true,
      true,
      'closed 1',
    ]);
    expect(events('OnRetry')).toEqual([]);
    expect(await pipeline.execute(() => 'in')).toBe('in');
  });

  it('stops retrying when the reader leaves in a backoff', async () => {
    const { pipeline, clock } = setUp({ retry: { delay: '1m' } });
    const { work, signals } = source([boom]);
    const items = pipeline.iterate(work);
    void items.next();
    await flush();
    await items.return(undefined);
    await clock.advance(600_000);
    expect(signals).toHaveLength(1);
  });

  it.each([
    ['reading', ['a', untilAborted]],
    ['between reads', ['a', 'b']],
  ])("ends with the caller's abort while %s", async (when, steps) => {
    const controller = new AbortController();
    const { work, log } = source(steps);
    const items = setUp({ timeout: '1s' }).pipeline.iterate(work, { signal: controller.signal });
    await items.next();
    const pending = when === 'reading' ? items.next() : undefined;
    controller.abort(boom);
    await expect(pending ?? items.next()).rejects.toBe(boom);
    await flush();
    expect(log).toEqual(['a', 'closed 1']);
  });

  it('passes on what is sent to a generator, and what it returns', async () => {
    const items = setUp({ retry }).pipeline.iterate(async function* () {
      return `${yield 'name?'}!`;
    });
    await items.next();
    expect(await items.next('Ada')).toEqual({ value: 'Ada!', done: true });
  });

  it('names what it was given in place of an async iterable', async () => {
    const { pipeline } = setUp({});
    await expect(all(pipeline.iterate(() => 42))).rejects.toThrow(/async iterable, found 42/);
    await expect(all(pipeline.iterate(42))).rejects.toThrow(/function/);
  });

  it.each([{ cache: { ttl: '1m', key: () => 1 } }, { dedupe: { key: () => 1 } }])(
    'refuses to share a stream through %j',
    async (definition) => {
      const items = setUp(definition).pipeline.iterate(source(['a']).work);
      await expect(all(items)).rejects.toThrow(/async iterable/);
    },
  );

  it("retries a model's refused stream, and hangs up when the reader leaves", async () => {
    let requests = 0;
    let hungUp = false;
    const server = http.createServer((_request, response) => {
      if (++requests === 1) return response.writeHead(503).end();
      response.on('close', () => (hungUp = true));
      response.writeHead(200, { 'content-type': 'text/event-stream' });
      response.write(`data: ${JSON.stringify({ choices: [{ delta: { content: 'Hi' } }] })}\n\n`);
    });
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    const baseURL = `http://127.0.0.1:${server.address().port}`;
    const openai = new OpenAI({ baseURL, apiKey: 'none', maxRetries: 0 });
    const body = { model: 'any', messages: [], stream: true };
    try {
      const { pipeline } = setUp({ retry });
      const chunks = pipeline.iterate(({ signal }) =>
        openai.chat.completions.create(body, { signal }),
      );
      expect((await chunks.next()).value.choices[0].delta.content).toBe('Hi');
      await chunks.return(undefined);
      await until(() => hungUp);
      expect(requests).toBe(2);
    } finally {
      server.closeAllConnections();
      server.close();
    }
  });
});
