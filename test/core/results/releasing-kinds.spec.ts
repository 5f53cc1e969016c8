import { Readable } from 'node:stream';
import { StreamableFile } from '@nestjs/common';
import { runSaga } from 'nestjs-resilience-pipelines/core';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { script, setUp } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

/** Whether the stream is destroyed when the result that holds it is retried. */
async function frees(holder: (stream: Readable) => unknown) {
  const stream = Readable.from(['row']);
  const shouldHandle = ({ attemptNumber }) => attemptNumber === 0;
  await setUp({ retry: { delay: 0, shouldHandle } }).pipeline.execute(script(holder(stream), 'ok'));
  await flush();
  return stream.destroyed;
}

describe('the stream in a retried result', () => {
  it('is destroyed if that is a StreamableFile', async () => {
    expect(await frees((stream) => new StreamableFile(stream))).toBe(true);
  });

  it.each([
    ['has only getStream', (stream) => ({ getStream: () => stream })],
    ['has no trailers', (body) => ({ statusCode: 200, body })],
    ['has no status', (body) => ({ trailers: {}, body })],
    ["is the user's own, with a status", (body) => ({ status: 200, body })],
  ])('is left alone if that %s', async (_, holder) => {
    expect(await frees(holder)).toBe(false);
  });

  it('is destroyed if that is the response of a stand-in for fetch', async () => {
    const answer = (status) => ({ status, headers: new Headers(), body: Readable.from(['row']) });
    const answers = [answer(503), answer(200)];
    const fetch = script(...answers);
    await resilientFetch(setUp({ retry: { delay: 0 } }).pipeline, { fetch })('https://bank.test/');
    await flush();
    expect(answers.map(({ body }) => body.destroyed)).toEqual([true, false]);
  });
});

describe("a pipeline's own release", () => {
  async function released(...results: unknown[]) {
    const freed = [];
    const retry = { delay: 0, shouldHandle: ({ outcome }) => outcome.result !== 'ok' };
    const { pipeline } = setUp({ retry, release: (result) => freed.push(result) });
    await pipeline.execute(script(...results, 'ok'));
    return freed;
  }

  it('is given any value that was retried, but not the lack of one', async () => {
    expect(await released(undefined, null, 0)).toEqual([0]);
  });

  it('is not given a cached result, which later callers still get', async () => {
    const row = await setUp({ cache: { ttl: '1m', key: () => 1 } }).pipeline.execute(() => ({}));
    expect(await released(row)).toEqual([]);
  });
});

it.each([
  ['a StreamableFile', () => new StreamableFile(Buffer.from('row'))],
  ['a stream', () => ({ pipe() {}, destroy() {}, on: () => ({ destroy() {} }) })],
])('does not cache %s, which can be read once', async (what, work) => {
  const { pipeline } = setUp({ cache: { ttl: '1m', key: () => 1 } });
  await expect(pipeline.execute(work)).rejects.toThrow(`cannot share ${what}`);
});

it('gives each caller of a dedupe a StreamableFile of its own', async () => {
  const { pipeline } = setUp({ dedupe: { key: () => 1 } });
  const work = script(() => new StreamableFile(Buffer.from('row')));
  const files = await Promise.all([1, 2, 3].map(() => pipeline.execute(work)));
  expect([new Set(files).size, work.mock.calls.length]).toEqual([3, 3]);
});

it("gives each caller a copy of a fallback's configured Response", async () => {
  const { pipeline } = setUp({ fallback: { value: new Response('spare') } });
  const fetch = resilientFetch(pipeline, { fetch: script(new Error('down')) });
  const text = async () => (await fetch('https://bank.test/')).text();
  expect([await text(), await text()]).toEqual(['spare', 'spare']);
});

it.each([
  [409, 'rejected'],
  [404, 'fulfilled'],
])(
  "fails a saga's step on a response only if a strategy gave up on it: %i",
  async (status, end) => {
    const { pipeline } = setUp({ retry: { delay: 0, shouldHandle: [409] } });
    const run = () => new Response(null, { status });
    const [saga] = await Promise.allSettled([runSaga((it) => it.step('pay', { pipeline, run }))]);
    expect(saga.status).toBe(end);
  },
);
