import { inspect } from 'node:util';
import { createPipeline, PipelineBuilder } from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, fail, script, setUp, start, thrower } from '../support/calls.js';

const kinds = (pipeline) => pipeline.describe().strategies.map(({ kind }) => kind);

describe('a pipeline', () => {
  it('puts the keys of a definition in the standard order', () => {
    const pipeline = createPipeline({
      chaos: { fault: true },
      timeout: 1,
      circuitBreaker: true,
      retry: true,
      totalTimeout: 2,
      fallback: { value: 1 },
    });
    expect(kinds(pipeline)).toEqual([
      'fallback',
      'totalTimeout',
      'retry',
      'circuitBreaker',
      'timeout',
      'chaos',
    ]);
    expect(kinds(createPipeline({ retry: false, timeout: undefined }))).toEqual([]);
  });

  it("keeps a builder's order and repeats", async () => {
    const retry = { delay: 0, maxRetryAttempts: 1 };
    const pipeline = new PipelineBuilder({ name: 'shop' })
      .addRetry({ ...retry, name: 'Outer' })
      .addTimeout('1m')
      .addRetry(retry)
      .build();
    expect(pipeline.describe()).toMatchObject({
      name: 'shop',
      strategies: [{ name: 'Outer' }, { name: 'Timeout' }, { name: 'Retry' }],
    });
    const work = script(boom);
    await errorOf(pipeline, work);
    expect(work).toHaveBeenCalledTimes(4);
    expect(pipeline.circuitState).toBeUndefined();
  });

  it('shares the state of a pipeline that it contains', async () => {
    const inner = createPipeline({ circuitBreaker: { consecutiveFailures: 1 } }, { name: 'inner' });
    const outer = new PipelineBuilder().addRetry({ delay: 0 }).addPipeline(inner).build();
    expect(kinds(outer)).toEqual(['retry', 'circuitBreaker']);
    expect(await errorOf(outer, fail)).toMatchObject({ code: 'CIRCUIT_OPEN', pipeline: 'inner' });
    expect([inner.circuitState, outer.circuitState]).toEqual(['open', 'open']);
  });

  it('cannot be changed through its description', () => {
    const pipeline = createPipeline({ retry: { delay: [1] } });
    pipeline.describe().strategies[0].options.delay.push(2);
    expect(pipeline.describe().strategies[0].options.delay).toEqual([1]);
  });

  it('takes synchronous work, and rejects rather than throws', async () => {
    const pipeline = createPipeline({});
    expect(await pipeline.executeOutcome(() => 1)).toEqual({ ok: true, result: 1 });
    await expect(pipeline.execute(thrower(boom))).rejects.toBe(boom);
    await expect(pipeline.execute(Promise.resolve())).rejects.toThrow('Expected a function');
    await expect(pipeline.execute(() => 1, { signal: new AbortController() })).rejects.toThrow(
      'must be an AbortSignal',
    );
  });

  it('publishes the events of a call in order', async () => {
    const { pipeline, clock, events } = setUp({ retry: { delay: 10 } });
    start(pipeline, script(boom, 1), { operationKey: 'pay' });
    await clock.advance(10);
    expect(events()).toMatchObject(
      [
        { name: 'PipelineExecuting', severity: 'Debug' },
        { name: 'ExecutionAttempt', handled: true, attemptNumber: 0 },
        { name: 'OnRetry', severity: 'Warning', strategy: 'Retry', retryDelay: 10 },
        { name: 'ExecutionAttempt', handled: false, attemptNumber: 1 },
        { name: 'PipelineExecuted', severity: 'Information', duration: 10, outcome: { result: 1 } },
      ].map((event) => ({ ...event, pipeline: 'shop', operationKey: 'pay' })),
    );
  });
});

describe('the context', () => {
  const pipeline = createPipeline({ retry: { delay: 0 }, timeout: '1m' });

  it('shares properties and one idempotency key among the attempts of one call', async () => {
    const work = script(boom, 1);
    await pipeline.execute(work, { properties: { tenant: 'a' }, partition: 'eu' });
    await pipeline.execute(work);
    const [first, second, other] = work.mock.calls.flat();
    expect([second.attemptNumber, second.partition, second.args, [...second.properties]]).toEqual([
      1,
      'eu',
      [],
      [['tenant', 'a']],
    ]);
    expect(second.properties).toBe(first.properties);
    expect(second.signal).not.toBe(first.signal);
    expect(first.idempotencyKey).toMatch(/^[\da-f-]{36}$/);
    expect(second.idempotencyKey).toBe(first.idempotencyKey);
    expect(other.idempotencyKey).not.toBe(first.idempotencyKey);
    expect(other.properties.size).toBe(0);
  });

  it("uses the caller's Map and key, and keeps properties out of logs", async () => {
    const properties = new Map([['card', 'secret']]);
    const context = await pipeline.execute((it) => it, { properties, idempotencyKey: 'order-1' });
    expect(context.properties).toBe(properties);
    expect(context.idempotencyKey).toBe('order-1');
    expect(JSON.stringify(context) + inspect(context, { depth: 9 })).not.toContain('secret');
  });
});

describe('a custom strategy', () => {
  const custom = (create) => setUp((builder) => builder.addStrategy({ kind: 'mine', create }));

  it('can wait, publish and make attempts', async () => {
    const { pipeline, clock, events } = custom((host) => ({
      async execute(next, context) {
        await host.wait(10, context);
        host.emit('OnMine', 'Debug', context, { extra: 1 });
        return next(context.forAttempt(7));
      },
    }));
    const call = start(pipeline, (context) => [context.attemptNumber, clock.now()]);
    await clock.advance(10);
    expect(call.outcome.result).toEqual([7, 10]);
    expect(events('OnMine')).toMatchObject([{ strategy: 'mine', pipeline: 'shop', extra: 1 }]);
    expect(pipeline.describe().strategies).toEqual([{ kind: 'mine', name: 'mine', options: {} }]);
  });

  it('may throw synchronously, but must have an execute method', async () => {
    await expect(custom(() => ({ execute: thrower(boom) })).pipeline.execute(fail)).rejects.toBe(
      boom,
    );
    expect(() => custom(() => ({}))).toThrow('create must return { execute }');
  });

  it('is shielded from an observer that fails, even one without arguments', async () => {
    const { pipeline, events } = custom((host) => ({
      execute: (next, context) => host.notify(fail, undefined).then(() => next(context)),
    }));
    expect(await pipeline.execute(() => 1)).toBe(1);
    expect(events('ObserverFailed')).toHaveLength(1);
  });
});
