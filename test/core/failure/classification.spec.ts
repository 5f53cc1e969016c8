import { HttpException, NotFoundException } from '@nestjs/common';
import {
  BrokenCircuitError,
  BulkheadRejectedError,
  IsolatedCircuitError,
  RateLimiterRejectedError,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines/core';
import { boom, errorOf, errorWith, setUp, thrower } from '../../support/calls.js';

/** The strategies that treat what `work` does as a failure. */
async function handlersOf(work, shouldHandle?) {
  const strategies = [
    ['retry', { delay: 0 }, 'OnRetry'],
    ['circuitBreaker', { consecutiveFailures: 1 }, 'OnCircuitOpened'],
    ['fallback', { value: 1 }, 'OnFallback'],
  ];
  const handlers = [];
  for (const [kind, options, event] of strategies) {
    const { pipeline, events } = setUp({ [kind]: { ...options, shouldHandle } });
    await pipeline.executeOutcome(work);
    if (events(event).length > 0) handlers.push(kind);
  }
  return handlers;
}

const ALL = ['retry', 'circuitBreaker', 'fallback'];

describe('by default', () => {
  it.each([
    [400, []],
    [404, []],
    [499, []],
    [408, ALL],
    [429, ALL],
    [500, ALL],
    [503, ALL],
  ])('status %d is a failure to %j, wherever it is found', async (status, expected) => {
    const errors = [
      new HttpException('no', status),
      ...[{ status }, { statusCode: status }, { response: { status } }].map(errorWith),
    ];
    for (const error of errors) expect(await handlersOf(thrower(error))).toEqual(expected);
    expect(await handlersOf(() => new Response(null, { status }))).toEqual(expected);
  });

  it.each([
    boom,
    'text',
    undefined,
    null,
    0,
    { plain: true },
    new TimeoutRejectedError({ timeout: 1 }),
  ])('a thrown %p is a failure, and comes back as it is', async (error) => {
    expect(await handlersOf(thrower(error))).toEqual(ALL);
    const { pipeline } = setUp({ retry: { delay: 0 }, circuitBreaker: true, timeout: 10 });
    expect(await errorOf(pipeline, thrower(error))).toBe(error);
  });

  it.each([{ status: 500 }, boom, null])('a returned %p is no failure', async (result) => {
    expect(await handlersOf(() => result)).toEqual([]);
  });

  it.each([
    BrokenCircuitError,
    IsolatedCircuitError,
    BulkheadRejectedError,
    RateLimiterRejectedError,
  ])('%p gets only the fallback', async (Refusal) => {
    expect(await handlersOf(thrower(new Refusal()))).toEqual(['fallback']);
  });

  it('a fallback does not hide a NotFoundException', async () => {
    const error = new NotFoundException();
    expect(await errorOf(setUp({ fallback: { value: 1 } }).pipeline, thrower(error))).toBe(error);
  });
});

describe('shouldHandle', () => {
  const root = Object.assign(new RangeError('reset'), { code: 'ECONNRESET', status: 409 });
  const wrapped = new TypeError('fetch failed', { cause: new Error('middle', { cause: root }) });

  it.each([RangeError, 'RangeError', 'ECONNRESET', 409])(
    'finds %p along the cause chain, and nothing else',
    async (matcher) => {
      expect(await handlersOf(thrower(wrapped), [matcher])).toEqual(ALL);
      expect(await handlersOf(thrower(new TypeError('a coding mistake')), [matcher])).toEqual([]);
    },
  );

  it('matches only the listed statuses of responses', async () => {
    expect(await handlersOf(() => new Response(null, { status: 409 }), [409])).toEqual(ALL);
    expect(await handlersOf(() => new Response(null, { status: 500 }), [409])).toEqual([]);
  });

  it('survives a cycle of causes', async () => {
    const error = errorWith({});
    error.cause = error;
    expect(await handlersOf(thrower(error), ['OTHER'])).toEqual([]);
  });

  it("does not retry an open circuit for an earlier call's error", async () => {
    expect(
      await handlersOf(thrower(new BrokenCircuitError({ cause: root })), ['ECONNRESET']),
    ).toEqual(['fallback']);
  });

  it('may be an async function that judges results', async () => {
    const shouldHandle = async ({ outcome, attemptNumber, context }) =>
      outcome.result === 'busy' && attemptNumber === 0 && !context.signal.aborted;
    expect(await handlersOf(() => 'busy', shouldHandle)).toEqual(ALL);
    expect(await handlersOf(thrower(boom), shouldHandle)).toEqual([]);
  });
});
