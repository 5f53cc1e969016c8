import { AsyncLocalStorage } from 'node:async_hooks';
import { jest } from '@jest/globals';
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

const DECIDERS = [
  ['retry', { delay: 0 }],
  ['circuitBreaker', {}],
  ['fallback', { value: 1 }],
];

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

describe('an observer that throws', () => {
  afterEach(() => jest.restoreAllMocks());

  it.each([
    ['A resilience event listener', {}, thrower(boom)],
    ['A resilience event listener', {}, fail],
    ['A callback of Fallback', { onFallback: fail }, undefined],
  ])('leaves the call alone, and warns: %s failed', async (who, options, onEvent) => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { pipeline } = setUp({ fallback: { value: 1, ...options } }, { onEvent });
    expect(await pipeline.execute(fail)).toBe(1);
    await flush();
    expect(warn).toHaveBeenCalledWith(`${who} failed: 'Error: boom'`, 'ResilienceWarning');
  });
});
