import { AsyncLocalStorage } from 'node:async_hooks';
import { createPipeline } from 'nestjs-resilience-pipelines/core';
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
} from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const deduped = () => setUp({ dedupe: { key: ({ operationKey }) => operationKey ?? 'one' } });

function join(pipeline, work) {
  const caller = new AbortController();
  return Object.assign(start(pipeline, work, { signal: caller.signal }), {
    leave: (reason) => caller.abort(reason),
  });
}

it('shares a flight among concurrent calls with one key, and keeps nothing after it', async () => {
  const { pipeline } = deduped();
  const work = script(1, 2, 3);
  const calls = ['a', 'a', 'b'].map((operationKey) => pipeline.execute(work, { operationKey }));
  expect(await Promise.all(calls)).toEqual([1, 1, 2]);
  expect(await pipeline.execute(work, { operationKey: 'a' })).toBe(3);
});

it('gives every caller the same error', async () => {
  const { pipeline } = deduped();
  const { signal } = new AbortController();
  const errors = await Promise.all([errorOf(pipeline, fail), errorOf(pipeline, hang, { signal })]);
  for (const error of errors) expect(error).toBe(boom);
});

it('goes on when the caller who started it leaves', async () => {
  const { pipeline, clock, after } = deduped();
  const result = disposable();
  const work = script(after(10, result));
  const [first, second] = [join(pipeline, work), join(pipeline, work)];
  first.leave(boom);
  await flush();
  expect(first.outcome.error).toBe(boom);
  await clock.advance(10);
  expect(second.outcome.result).toBe(result);
  expect(work.mock.calls[0][0].signal.aborted).toBe(false);
  expect(disposals(result)).toBe(0);
});

it('is never aborted under a caller who has no signal', async () => {
  const { pipeline, clock, after } = deduped();
  const first = join(pipeline, after(10, 'ok'));
  const second = start(pipeline, hang);
  first.leave(boom);
  await clock.advance(10);
  expect(second.outcome.result).toBe('ok');
});

it('aborts when all have left, releases the late result, and spares the next flight', async () => {
  const { pipeline, clock, after } = deduped();
  const late = disposable();
  const work = script(after(10, late), after(20, 'next'));
  for (const caller of [join(pipeline, work), join(pipeline, work)]) caller.leave(boom);
  expect(work.mock.calls[0][0].signal.reason).toBe(boom);
  start(pipeline, work);
  await clock.advance(10);
  const joiner = start(pipeline, hang);
  await clock.advance(10);
  expect(joiner.outcome.result).toBe('next');
  expect(disposals(late)).toBe(1);
});

it('gives each caller back its own async context', async () => {
  const storage = new AsyncLocalStorage();
  const { pipeline } = setUp({
    fallback: { fallbackAction: () => storage.getStore() },
    dedupe: { key: () => 1 },
  });
  const call = (name, signal?) =>
    storage.run(name, () => pipeline.execute(() => flush().then(fail), { signal }));
  expect(
    await Promise.all([call('a'), call('b'), call('c', new AbortController().signal)]),
  ).toEqual(['a', 'b', 'c']);
});

it('forgets a caller who left, while the flight goes on', async () => {
  // Recorded events would hold the caller.
  const { pipeline, clock, after } = setUp({ dedupe: { key: () => 1 } }, { onEvent: undefined });
  const staying = start(pipeline, after(10, 'ok'));
  const visit = () => {
    const reason = {};
    join(pipeline, hang).leave(reason);
    return new WeakRef(reason);
  };
  const reason = visit();
  for (let i = 0; i < 3; i++) await flush().then(() => globalThis.gc());
  expect(reason.deref()).toBeUndefined();
  await clock.advance(10);
  expect(staying.outcome.result).toBe('ok');
});

describe('a result that a fallback around a dedupe replaces', () => {
  it.each([
    [1, 1],
    [2, 0],
  ])('with %d callers is released %d times', async (callers, times) => {
    const fallback = { value: 'other', shouldHandle: () => true };
    const { pipeline } = setUp({ fallback, dedupe: { key: () => 1 } });
    const result = disposable();
    await Promise.all(Array.from({ length: callers }, () => pipeline.execute(async () => result)));
    expect(disposals(result)).toBe(times);
  });
});

describe('a retry inside a flight', () => {
  it.each([
    [[1000, 1500], 'boom'],
    [[1000, 3000], 'ok'],
  ])('with callers who wait for %j ms gives the last of them %s', async (timeouts, end) => {
    const { pipeline, clock, after } = setUp({ dedupe: { key: () => 1 }, retry: { delay: '2s' } });
    const work = script(() => after(10)().then(fail), 'ok');
    const [, last] = timeouts.map((timeout) =>
      start(createPipeline({ timeout }, { clock }), ({ signal }) =>
        pipeline.execute(work, { signal }),
      ),
    );
    await clock.advance('3s');
    expect(last.outcome.result ?? last.outcome.error.message).toBe(end);
  });

  it('waits for as long as any caller does', async () => {
    const { pipeline, clock } = setUp({
      dedupe: { key: () => 1 },
      retry: { delay: '2s', useJitter: false },
    });
    const hasty = createPipeline({ timeout: '1s' }, { clock });
    const work = script(async () => (await flush(), fail()), 'ok');
    const first = start(hasty, ({ signal }) => pipeline.execute(work, { signal }));
    const second = start(pipeline, work);
    await flush();
    await clock.advance('2s');
    expect([first.outcome.ok, second.outcome.result]).toEqual([false, 'ok']);
  });
});
