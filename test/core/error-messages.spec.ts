import * as core from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, setUp } from '../support/calls.js';

function problemsOf(definition, options?) {
  try {
    core.createPipeline(definition, options);
  } catch (error) {
    return error.message;
  }
}

describe('the message of a refusal', () => {
  it.each([
    ['TimeoutRejectedError', 'TIMEOUT', 'The timeout% passed after 5 ms'],
    ['BrokenCircuitError', 'CIRCUIT_OPEN', 'The circuit% is open'],
    ['IsolatedCircuitError', 'CIRCUIT_ISOLATED', 'The circuit% is isolated'],
    ['RateLimiterRejectedError', 'RATE_LIMITED', 'The rate limit% is reached'],
    ['BulkheadRejectedError', 'BULKHEAD_FULL', 'The bulkhead% is full'],
  ])('of %s names the pipeline if it has a name', (name, code, message) => {
    const named = new core[name]({ pipeline: 'shop', timeout: 5 });
    expect(named).toMatchObject({ name, code, pipeline: 'shop' });
    expect(named.message).toBe(message.replace('%', " of pipeline 'shop'"));
    expect(new core[name]({ timeout: 5 }).message).toBe(message.replace('%', ''));
  });

  it('has a cause only when there is one', () => {
    expect('cause' in new core.BrokenCircuitError()).toBe(false);
    expect(new core.BrokenCircuitError({ cause: boom }).cause).toBe(boom);
  });

  it("is not mistaken for another error, nor for a user's subclass", () => {
    class Mine extends core.BrokenCircuitError {}
    expect(new Mine()).toBeInstanceOf(Mine);
    for (const value of [null, undefined, boom, new core.BrokenCircuitError()]) {
      expect([value instanceof Mine, value instanceof core.TimeoutRejectedError]).toEqual([
        false,
        false,
      ]);
    }
  });
});

describe('the message of a configuration error', () => {
  it('gives each problem a line, with its source if it has one', () => {
    const problems = [
      { path: 'a', message: 'is wrong', source: 'app.yaml' },
      { path: '', message: 'is empty' },
    ];
    expect(new core.ResilienceConfigError(problems).message).toBe(
      '2 problems in the resilience configuration:\n  app.yaml: a: is wrong\n  is empty',
    );
  });

  it.each([
    ['DELAY', 'delay'],
    ['dleay', 'delay'],
    ['edlay', 'delay'],
    ['delya', 'delay'],
    ['dela', 'delay'],
    ['elay', 'delay'],
    ['dely', 'delay'],
    ['dellay', 'delay'],
    ['xelay', 'delay'],
    ['bidgat', 'budget'],
    ['udgat', undefined],
    ['jit', 'useJitter'],
    ['ji', undefined],
    ['ourOwnBudgetOptions', 'budget'],
    ['maxDelays', 'maxDelay'],
    ['max', 'maxRetryAttempts'],
    ['dxlxy', undefined],
    ['dlxay', undefined],
    ['dxeay', undefined],
    ['xxelay', 'delay'],
    ['xxxelay', undefined],
  ])('takes the unknown option %s for %s', (option, meant) => {
    const advice = meant ? `did you mean ${meant}?` : 'expected one of name, maxRetryAttempts, ';
    expect(problemsOf({ retry: { [option]: 1 } })).toContain(
      `retry.${option}: unknown option; ${advice}`,
    );
  });

  it('lists every option when none is close', () => {
    expect(problemsOf({ timeout: { zzz: 1 } })).toBe(
      'timeout.zzz: unknown option; expected one of name, timeout, idleTimeout, onTimeout',
    );
  });

  it.each([
    [{ maxRetryAttempts: -1 }, 'maxRetryAttempts: expected a whole number of 0 or more'],
    [
      { maxRetryAttempts: 'x' },
      "maxRetryAttempts: expected a whole number of 0 or more, or Infinity, found 'x'",
    ],
    [{ budget: { ratio: -1 } }, 'budget.ratio: expected a number of 0 or more, found -1'],
    [{ budget: 3 }, 'budget: expected an object of options, found 3'],
    [{ backoffType: 1 }, "backoffType: expected 'constant' or 'linear' or 'exponential', found 1"],
    [{ onRetry: 1 }, 'onRetry: expected a function, found 1'],
    [{ delay: [] }, 'a list that is not empty'],
    [{ delay: {} }, ', or a list, found {}'],
    [
      { shouldHandle: [() => true] },
      'shouldHandle[0]: expected an error class, name or code, or an HTTP status, found',
    ],
    [{ shouldHandle: [null] }, 'shouldHandle[0]: expected an error class'],
    [{ name: new Error('no') }, "found 'Error: no'"],
    [{ name: [1, 2, 3, 4, 5, 6, 7] }, 'found [ 1, 2, 3, 4, 5, ... 2 more items ]'],
    [{ name: { a: { b: { c: 1 } } } }, 'found { a: { b: [Object] } }'],
  ])('says what was expected in place of %j', (retry, message) => {
    expect(problemsOf({ retry })).toContain(message);
  });

  it('cuts a long value short', () => {
    const found = problemsOf({ retry: { name: Array(3).fill('x'.repeat(70)) } }).split('found ')[1];
    expect([found.length, found.at(-1)]).toEqual([160, '…']);
  });

  it.each([NaN, '5', ['1s'], undefined])('names a generated timeout of %j', async (value) => {
    const error = await errorOf(setUp({ timeout: () => value }).pipeline, () => 1);
    expect(error).toBeInstanceOf(TypeError);
    expect(error.message).toMatch(/^Expected a duration such as 250, '1.5s' or '2m', found ./);
  });
});
