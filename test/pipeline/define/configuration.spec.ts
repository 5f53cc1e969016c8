import {
  createPipeline,
  PipelineBuilder,
  ResilienceConfigError,
} from 'nestjs-resilience-pipelines/core';

const optionsOf = (definition) => createPipeline(definition).describe().strategies[0].options;

describe('configuration', () => {
  it.each([
    [250, 250],
    ['250ms', 250],
    ['1.1s', 1100],
    ['2m', 120_000],
    ['1h', 3_600_000],
    ['1d', 86_400_000],
    [0.5, 0.5],
    [Infinity, Infinity],
  ])('reads %p as %d ms', (timeout, ms) => {
    expect(optionsOf({ timeout }).timeout).toBe(ms);
  });

  it.each([0, -1, NaN, '0', '5 s', '-1s', '1w', '', null])('refuses a timeout of %p', (timeout) => {
    expect(() => createPipeline({ timeout }, { name: 'shop' })).toThrow(
      /^shop\.timeout: expected a duration/,
    );
  });

  it("fills in Polly's defaults, which undefined does not erase", () => {
    expect(optionsOf({ retry: { delay: undefined } })).toMatchObject({
      maxRetryAttempts: 3,
      delay: 2000,
      backoffType: 'constant',
      useJitter: false,
    });
    expect(optionsOf({ retry: { budget: true } }).budget).toEqual({
      ratio: 0.2,
      minPerSecond: 10,
      window: 10_000,
    });
    expect(optionsOf({ circuitBreaker: true })).toMatchObject({
      failureRatio: 0.1,
      minimumThroughput: 100,
      samplingDuration: 30_000,
      breakDuration: 5000,
    });
  });

  it.each([
    [{ retry: { maxRetry: 1 } }, 'retry.maxRetry: unknown option; did you mean maxRetryAttempts?'],
    [{ retyr: true }, 'did you mean retry?'],
    [{ retry: { maxRetryAttempts: 1.5 } }, /retry\.maxRetryAttempts: .*found 1\.5/],
    [{ retry: { delay: [1, 'x'] } }, 'retry.delay[1]'],
    [{ retry: { shouldHandle: TypeError } }, /retry\.shouldHandle: expected a list/],
    [{ circuitBreaker: { failureRatio: 50 } }, /failureRatio: .*0 to 1.*found 50/],
    [{ circuitBreaker: { failureRatio: 0.5, consecutiveFailures: 2 } }, 'rule each other out'],
    [{ fallback: true }, 'fallback: has nothing to fall back to'],
    [{ fallback: { value: 1, fallbackAction: () => 1 } }, 'rule each other out'],
    [{ chaos: { injectionRate: NaN } }, /chaos\.injectionRate: .*found NaN/],
    [{ chaos: { outcome: {} } }, 'chaos.outcome.result: is required'],
    [{ totalTimeout: '1s', timeout: '2s' }, 'above the totalTimeout'],
    [{ extends: 'base' }, 'only in a ResilienceModule'],
    [(builder) => builder.addPipeline('base'), 'only in a module'],
    [(builder) => builder.addStrategy({}), 'expected { kind, create(host) }'],
    [() => ({ retry: true }), 'must return the builder'],
    ['retry', 'expected an object of strategies'],
  ])('explains what is wrong with %p', (definition, message) => {
    expect(() => createPipeline(definition)).toThrow(ResilienceConfigError);
    expect(() => createPipeline(definition)).toThrow(message);
  });

  it.each([
    { retry: { delay: -1 }, timeout: 0 },
    (builder) => builder.addRetry({ delay: -1 }).addTimeout(0),
  ])('reports all mistakes at once', (definition) => {
    expect(() => createPipeline(definition)).toThrow(/2 problems.*retry\.delay.*timeout/s);
  });

  it('checks the options of a pipeline', () => {
    expect(() => createPipeline({}, { clock: {} })).toThrow('options.clock');
  });

  it('checks options as they are added, and adds nothing after build', () => {
    const builder = new PipelineBuilder({ name: 'shop' });
    expect(() => builder.addRetry({ delay: -1 })).toThrow('shop.retry.delay');
    builder.build();
    expect(() => builder.addRetry()).toThrow('nothing can be added');
  });
});
