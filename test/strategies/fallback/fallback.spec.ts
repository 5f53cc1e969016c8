import { ResilienceConfigError } from 'nestjs-resilience-pipelines/core';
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
} from '../../support/calls.js';

const fallback = (options) => setUp({ fallback: options }).pipeline;

describe('fallback', () => {
  it.each(['spare', 0, false, null, undefined])(
    'replaces a failure, and only a failure, with %p',
    async (value) => {
      expect(await fallback({ value }).execute(fail)).toBe(value);
      expect(await fallback({ value }).execute(() => 'real')).toBe('real');
    },
  );

  it('gives its action the outcome and context, without waiting for onFallback', async () => {
    const onFallback = script(hang);
    const fallbackAction = async ({ outcome, context }) => [outcome.error, context.operationKey];
    expect(
      await fallback({ fallbackAction, onFallback }).execute(fail, { operationKey: 'pay' }),
    ).toEqual([boom, 'pay']);
    expect(onFallback.mock.calls.flat()).toMatchObject([{ outcome: { error: boom } }]);
  });

  it("fails with its action's error", async () => {
    expect(await errorOf(fallback({ fallbackAction: thrower('worse') }), fail)).toBe('worse');
  });

  it('releases a replaced result, unless the action returns it', async () => {
    const [replaced, kept] = [disposable(), disposable()];
    const shouldHandle = () => true;
    await fallback({ shouldHandle, value: 1 }).execute(() => replaced);
    await fallback({ shouldHandle, fallbackAction: ({ outcome }) => outcome.result }).execute(
      () => kept,
    );
    expect([replaced, kept].map(disposals)).toEqual([1, 0]);
  });

  it('stands in after the total timeout', async () => {
    const { pipeline, clock } = setUp({ totalTimeout: 10, fallback: { value: 'spare' } });
    const call = start(pipeline, hang);
    await clock.advance(10);
    expect(call.outcome.result).toBe('spare');
  });

  it('waits for the retries, however the definition is ordered', async () => {
    const { pipeline } = setUp({
      retry: { delay: 0 },
      circuitBreaker: true,
      fallback: { value: 'spare' },
    });
    expect(await pipeline.execute(script(boom, boom, 'real'))).toBe('real');
  });

  it('explains that a method needs a decorator', async () => {
    const error = await errorOf(fallback({ method: 'spare' }), fail);
    expect(error).toBeInstanceOf(ResilienceConfigError);
    expect(error.message).toContain('use fallbackAction');
  });
});

describe('a fallback', () => {
  it('reports the outcome that it replaced', async () => {
    const { pipeline, events } = setUp({ fallback: { value: 1 } });
    await pipeline.execute(fail);
    expect(events('OnFallback')).toMatchObject([{ severity: 'Warning', outcome: { error: boom } }]);
  });

  it('to a method, outside a decorator, says so and keeps the failure as its cause', async () => {
    const error = await errorOf(setUp({ fallback: { method: 'spare' } }).pipeline, fail);
    expect(error.message).toContain("shop.fallback.method: there is no method 'spare'");
    expect(error.cause).toBe(boom);
  });
});
