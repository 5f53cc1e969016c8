import { getEventListeners } from 'node:events';
import { concat, EMPTY, NEVER, of, Subject, throwError } from 'rxjs';
import { boom, script, setUp } from '../../../support/calls.js';
import { flush } from '../../../support/clock.js';

const broken = throwError(() => boom);
const FULL = {
  fallback: { value: 'spare' },
  retry: { delay: 0 },
  circuitBreaker: true,
  timeout: 100,
};

function watch(observable) {
  const seen = [];
  const subscription = observable.subscribe({
    next: (value) => seen.push(value),
    error: (error) => seen.push({ error }),
    complete: () => seen.push('end'),
  });
  return { seen, subscription };
}

describe('observe', () => {
  it.each([
    ['passes every value on', [of(1, 2, 3)], [1, 2, 3, 'end']],
    ['passes undefined on', [of(undefined)], [undefined, 'end']],
    ['takes empty completion as a success', [EMPTY], ['end']],
    ['calls the work again for a retry', [broken, boom, of(1)], [1, 'end']],
    ['retries a source that stays silent', [NEVER, of(1)], [1, 'end']],
    ['falls back', [broken], ['spare', 'end']],
    ['commits at the first value', [concat(of(1), broken), of(2)], [1, { error: boom }]],
    ['has no timeout after the first value', [concat(of(1), NEVER)], [1]],
  ])('%s', async (_, steps, expected) => {
    const { pipeline, clock } = setUp(FULL);
    const { seen } = watch(pipeline.observe(script(...steps)));
    await clock.advance(1000);
    expect(seen).toStrictEqual(expected);
  });

  it('does not unwrap a promise that is emitted first', async () => {
    const promise = Promise.resolve(1);
    const { seen } = watch(setUp(FULL).pipeline.observe(() => of(promise, 2)));
    await flush();
    expect(seen[0]).toBe(promise);
    expect(seen.slice(1)).toEqual([2, 'end']);
  });

  it('is cold', async () => {
    const work = script(of(1), of(2));
    const observable = setUp(FULL).pipeline.observe(work);
    expect(work).not.toHaveBeenCalled();
    const both = [watch(observable), watch(observable)];
    await flush();
    expect(both.map(({ seen }) => seen)).toEqual([
      [1, 'end'],
      [2, 'end'],
    ]);
  });

  it('drops a source whose first value is retried, and follows an Observable fallback', async () => {
    const source = new Subject();
    const shouldHandle = () => true;
    const { pipeline } = setUp({
      fallback: { shouldHandle, fallbackAction: () => of('a', 'b') },
      retry: { delay: 0, shouldHandle },
    });
    const { seen } = watch(pipeline.observe(() => concat(of('busy', 'more'), source)));
    await flush();
    expect([seen, source.observed]).toEqual([['a', 'b', 'end'], false]);
  });

  it.each([false, true])(
    'unsubscribes the source, and aborts only before a value (emitted: %p)',
    async (emitted) => {
      const { pipeline, clock } = setUp(FULL);
      const source = new Subject();
      const work = script(source);
      const { signal } = new AbortController();
      const { subscription } = watch(pipeline.observe(work, { signal }));
      if (emitted) source.next(1);
      await flush();
      subscription.unsubscribe();
      await flush();
      expect(work.mock.calls.map(([context]) => context.signal.aborted)).toEqual([!emitted]);
      expect([
        source.observed,
        clock.pendingTimers,
        getEventListeners(signal, 'abort').length,
      ]).toEqual([false, 0, 0]);
    },
  );

  it.each([[[]], [[1]]])("ends with the caller's abort after the values %j", async (values) => {
    const source = new Subject();
    const controller = new AbortController();
    const { seen } = watch(
      setUp(FULL).pipeline.observe(() => source, { signal: controller.signal }),
    );
    for (const value of values) source.next(value);
    await flush();
    controller.abort('left');
    await flush();
    expect([seen, source.observed]).toEqual([[...values, { error: 'left' }], false]);
  });

  it('explains that the work must give an Observable', async () => {
    const { seen } = watch(setUp({}).pipeline.observe(() => 1));
    await flush();
    expect(seen[0].error.message).toContain('return an Observable');
  });
});
