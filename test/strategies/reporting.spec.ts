import { inspect } from 'node:util';
import { jest } from '@jest/globals';
import {
  BrokenCircuitError,
  ChaosError,
  createPipeline,
  weighted,
} from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, hang, script, setUp, start, thrower } from '../support/calls.js';
import { flush } from '../support/clock.js';

const chaotic = (options) => setUp({ chaos: { injectionRate: 1, ...options } });
const ok = () => 'ok';

describe('chaos', () => {
  it.each([
    ['Latency', 5, { latency: 5 }],
    ['Fault', boom, { fault: boom }],
    ['Outcome', { result: 1 }, { outcome: { ok: true, result: 1 } }],
    ['Behavior', ok, {}],
  ])('tells listeners and its callback of an injected %s', async (kind, injection, data) => {
    const callback = jest.fn();
    const { pipeline, clock, events } = chaotic({
      [kind.toLowerCase()]: injection,
      [`on${kind}Injected`]: callback,
    });
    start(pipeline, ok);
    await clock.advance(5);
    expect(events(`Chaos.On${kind}`)).toMatchObject([
      { severity: 'Information', strategy: `Chaos.${kind}`, ...data },
    ]);
    expect(callback.mock.calls).toEqual([[{ context: expect.anything(), ...data }]]);
  });

  it.each([
    [true, { message: 'Fault injected by chaos', code: 'CHAOS' }],
    [[{ value: { code: 'DOWN', status: 503 } }], { code: 'DOWN', status: 503 }],
    [
      [false, { value: { message: 'a' }, weight: 0 }, { value: { message: 'b' } }],
      { message: 'b' },
    ],
  ])('makes an error of the fault %j', async (fault, fields) => {
    const error = await errorOf(chaotic({ fault }).pipeline, ok);
    expect(error).toBeInstanceOf(ChaosError);
    expect(error).toMatchObject(fields);
  });

  it('injects a result of undefined, but no latency of 0', async () => {
    const { pipeline, events } = chaotic({ latency: () => 0, outcome: { result: undefined } });
    expect([await pipeline.execute(ok), events('Chaos.OnLatency')]).toEqual([undefined, []]);
  });

  it.each([
    [{ fault: [{ weight: 1 }] }, 'value: is required: what to inject'],
    [{ fault: { error: 5 } }, 'chaos.fault.error: expected an error'],
    [{ fault: { error: [] } }, 'chaos.fault.error: expected an error'],
    [{ outcome: 5 }, 'chaos.outcome: expected an object of options'],
  ])('refuses %j', (chaos, message) => {
    expect(() => createPipeline({ chaos })).toThrow(message);
  });

  it('names a weight that is wrong', () => {
    expect(() => weighted([{ value: 1, weight: -1 }])).toThrow('0 or more, found -1');
  });
});

describe('a cache', () => {
  it('counts the age of an entry from when it was stored, and covers a refusal with it', async () => {
    const { pipeline, clock, events } = setUp({ cache: { key: ok, ttl: 10, staleIfError: 10 } });
    await clock.advance(1000);
    await pipeline.execute(() => 'first');
    await clock.advance(9);
    expect(await pipeline.execute(() => 'second')).toBe('first');
    await clock.advance(3);
    expect(await pipeline.execute(thrower(new BrokenCircuitError()))).toBe('first');
    expect(events('OnStaleResult')).toMatchObject([{ severity: 'Warning', age: 12 }]);
  });
});

describe('hedging', () => {
  it('counts an actionGenerator that throws as a failed attempt', async () => {
    const { pipeline, events } = setUp({ hedging: { delay: 0, actionGenerator: thrower(boom) } });
    start(pipeline, hang);
    await flush();
    expect(events('ExecutionAttempt')).toMatchObject([
      { attemptNumber: 1, outcome: { error: boom } },
    ]);
  });

  it('starts at once when its delay function gives 0', async () => {
    const call = start(setUp({ hedging: { delay: () => 0 } }).pipeline, script(hang, 'ok'));
    await flush();
    expect(call.outcome.result).toBe('ok');
  });

  it('learns a percentile from the calls that succeeded, not from quick failures', async () => {
    const { pipeline, clock, events, after } = setUp({ hedging: { delay: 'p50' } });
    await clock.advance(1000);
    for (const ms of [50, 40, 5, 30, 70, 5, 5, 60, 5, 20]) {
      start(pipeline, after(ms));
      await clock.advance(ms);
    }
    for (let call = 0; call < 20; call++) await pipeline.execute(script(boom, 'ok'));
    const before = events('OnHedging').length;
    start(pipeline, hang);
    await clock.advance(19);
    expect(events('OnHedging')).toHaveLength(before);
    await clock.advance(1);
    expect(events('OnHedging')).toHaveLength(before + 1);
  });

  it('reports each attempt, and hedges a refusal', async () => {
    const { pipeline, clock, events, after } = setUp({ hedging: { delay: Infinity } });
    await clock.advance(1000);
    start(pipeline, script(new BrokenCircuitError(), after(4, 'ok')));
    await clock.advance(4);
    expect(events('ExecutionAttempt')).toMatchObject([
      { severity: 'Warning', handled: true, attemptNumber: 0, duration: 0 },
      { severity: 'Information', handled: false, attemptNumber: 1, duration: 4 },
    ]);
    expect(events('OnHedging')).toMatchObject([{ severity: 'Warning', attemptNumber: 1 }]);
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

describe.each([
  ['bulkhead', {}, 'OnBulkheadRejected'],
  ['rateLimiter', { window: 100 }, 'OnRateLimiterRejected'],
])('a %s', (kind, options, event) => {
  it('tells listeners and onRejected which call it refused', async () => {
    const onRejected = jest.fn();
    const { pipeline, events } = setUp({ [kind]: { ...options, permitLimit: 1, onRejected } });
    start(pipeline, hang);
    const error = await errorOf(pipeline, ok, { operationKey: 'late' });
    expect(events(event)).toMatchObject([{ severity: 'Error', operationKey: 'late' }]);
    expect([error.pipeline, onRejected.mock.calls[0][0].context.operationKey]).toEqual([
      'shop',
      'late',
    ]);
  });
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

describe('a context', () => {
  it('shows what identifies the call, and none of its properties, when it is logged', async () => {
    const options = { operationKey: 'pay', partition: 'eu', properties: { card: '4242' } };
    const context = await setUp({}).pipeline.execute((it) => it, options);
    const shown = { operationKey: 'pay', attemptNumber: 0, partition: 'eu' };
    expect([JSON.stringify(context), inspect(context)]).toEqual([
      JSON.stringify(shown),
      inspect(shown),
    ]);
  });
});
