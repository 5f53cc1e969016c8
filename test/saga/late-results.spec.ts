import { jest } from '@jest/globals';
import { runSaga } from 'nestjs-resilience-pipelines/core';
import { boom, disposable, disposals, fail, script, setUp } from '../support/calls.js';

/** A step under the definition, then 200 ms of other work that `ends` the saga. */
async function play(definition, runOf, ends: 'commits' | 'fails', options = {}) {
  const app = setUp(definition);
  const [undo, confirm] = [jest.fn((_result, _context) => {}), jest.fn((_result) => {})];
  const ended = runSaga(async ({ step }) => {
    await step('hold', {
      pipeline: app.pipeline,
      run: runOf(app),
      undo,
      confirm,
      onFailure: 'ignore',
      ...options,
    });
    await app.after(200)();
    if (ends === 'fails') throw boom;
  }).catch((error) => error);
  await app.clock.advance('1m');
  await ended;
  const resultsOf = ({ mock }) => mock.calls.map(([result]) => result);
  return { undone: resultsOf(undo), confirmed: resultsOf(confirm), undo };
}

const once = { maxRetryAttempts: 1, delay: 0 };

describe('a late result of a step', () => {
  it.each([
    [150, ['h1']],
    [500, [undefined, 'h1']],
  ])('reaches undo when it comes after %d ms', async (ms, undone) => {
    for (const ends of ['commits', 'fails'] as const) {
      expect(await play({ timeout: 100 }, ({ after }) => after(ms, 'h1'), ends)).toMatchObject({
        undone,
        confirmed: [],
      });
    }
  });

  it('reaches undo from each attempt, under a key of its own', async () => {
    const run = ({ after }) => script(after(210, 'h1'), after(120, 'h2'));
    const { undone, undo } = await play({ retry: once, timeout: 100 }, run, 'fails');
    expect(undone).toEqual(['h1', 'h2']);
    expect(new Set(undo.mock.calls.map(([, { idempotencyKey }]) => idempotencyKey)).size).toBe(2);
  });

  it('reaches undo when a timeout overtakes it while it is being judged', async () => {
    const { pipeline, clock, after } = setUp((builder) =>
      builder.addTimeout(100).addRetry({ shouldHandle: () => after(150, false)() }),
    );
    const undo = jest.fn();
    const ended = runSaga(({ step }) =>
      step('hold', { pipeline, run: () => 'h1', undo, undoPipeline: setUp({}).pipeline }),
    ).catch(() => {});
    await clock.advance(200);
    await ended;
    expect(undo.mock.calls).toMatchObject([['h1', {}]]);
  });

  it('is undone beside the result of a retry, but never once that is confirmed', async () => {
    const run = ({ after }) => script(after(150, 'h1'), 'h2');
    const definition = { retry: once, timeout: 100 };
    expect(await play(definition, run, 'fails')).toMatchObject({ undone: ['h2', 'h1'] });
    expect(await play(definition, run, 'commits')).toMatchObject({ undone: [], confirmed: ['h2'] });
  });

  it.each([150, 500])('is released only after undo has read it, at %d ms', async (ms) => {
    const hold = disposable();
    const seen = [];
    const undo = (result) => result && seen.push(disposals(result));
    await play({ timeout: 100 }, ({ after }) => after(ms, hold), 'fails', { undo });
    expect([seen, disposals(hold)]).toEqual([[0], 1]);
  });
});

describe('a Response from a step', () => {
  const answering = (status) => () => () => new Response('why', { status });

  it.each([
    [{ retry: once }, 503],
    [{}, 503],
    [{ retry: { ...once, shouldHandle: [409] } }, 409],
    [
      { circuitBreaker: { shouldHandle: async ({ outcome }) => outcome.result?.status === 202 } },
      202,
    ],
  ])('fails the step under %j with %d, and is never confirmed', async (definition, status) => {
    expect(await play(definition, answering(status), 'commits')).toMatchObject({
      undone: [undefined],
      confirmed: [],
    });
  });

  it.each([200, 404])('is the result with %d', async (status) => {
    expect(await play({ retry: once }, answering(status), 'commits')).toMatchObject({
      undone: [],
      confirmed: [{ status }],
    });
  });

  it('can be read from the error', async () => {
    const error = await runSaga(({ step }) => step('pay', { run: answering(503)() })).catch(
      (it) => it,
    );
    expect(error).toMatchObject({ status: 503, message: 'pay was answered with status 503' });
    expect(await error.response.text()).toBe('why');
  });
});

it('reports steps under their operationKey, and keys them by their names', async () => {
  const { pipeline, events } = setUp({});
  const keys = [];
  const note = (context) => void keys.push(context.idempotencyKey);
  await runSaga(
    async ({ step }) => {
      for (const id of [1, 2])
        await step(`reserve ${id}`, {
          pipeline,
          operationKey: 'reserve',
          run: note,
          undo: () => {},
        });
      await fail();
    },
    { name: 'order' },
  ).catch(() => {});
  expect(events('PipelineExecuted').map(({ operationKey }) => operationKey)).toEqual([
    'order.reserve',
    'order.reserve',
    'order.reserve.undo',
    'order.reserve.undo',
  ]);
  expect(new Set(keys).size).toBe(2);
});
