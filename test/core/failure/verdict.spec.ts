import { execFile, execFileSync } from 'node:child_process';
import { promisify } from 'node:util';
import vm from 'node:vm';
import { jest } from '@jest/globals';
import * as main from 'nestjs-resilience-pipelines';
import {
  BrokenCircuitError,
  ChaosError,
  isFailure,
  isTransient,
  RateLimiterRejectedError,
  ResilienceConfigError,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines/core';
import {
  ANSWER,
  BACKOFF,
  isListedBy,
  thrownBy,
  TRANSIENT,
  treatmentOf,
  UNKNOWN,
  waitAfter,
} from '../../support/verdicts.js';
import { boom, errorOf, errorWith, script, setUp, start, thrower } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const duplicate = errorWith({ code: '23505', severity: 'ERROR' });
const wrap = (cause) => new Error('wrapped', { cause });

describe('isFailure and isTransient', () => {
  it('come from the main entry point too', () => {
    expect([main.isFailure, main.isTransient]).toEqual([isFailure, isTransient]);
  });

  it.each([
    ['an open circuit', new BrokenCircuitError({ cause: errorWith({ status: 503 }) }), true, false],
    [
      'a wrapped refusal',
      wrap(new BrokenCircuitError({ cause: errorWith({ status: 503 }) })),
      true,
      false,
    ],
    ['our timeout', new TimeoutRejectedError({ timeout: 1 }), true, true],
    ['a fault from chaos', new ChaosError(), true, true],
    ['a configuration error', new ResilienceConfigError([]), false, false],
    ['a wrapped 503', wrap(errorWith({ status: 503 })), true, true],
    ['a wrapped 404', wrap(errorWith({ status: 404 })), true, false],
    ['a thrown 302', errorWith({ status: 302 }), false, false],
    ['a reset after a 302', errorWith({ status: 302, code: 'ECONNRESET' }), true, true],
    ['an unreadable 200', errorWith({ status: 200 }), true, false],
  ])('judge %s', (_, error, ...expected) => {
    expect([isFailure({ ok: false, error }), isTransient({ ok: false, error })]).toEqual(expected);
  });

  it.each([{ status: 503 }, { statusCode: 503, headers: {}, body: '' }, null])(
    'take a returned %j for data',
    (result) => expect(isFailure({ ok: true, result })).toBe(false),
  );
});

describe('what only looks like a status', () => {
  it("is not a child process's exit code, which a list still matches", async () => {
    const exit = [process.execPath, ['-e', 'process.exit(5)']] as const;
    for (const run of [execFileSync, promisify(execFile)] as any[]) {
      const error = await thrownBy(() => run(...exit));
      expect([await treatmentOf(error), await isListedBy(5, error)]).toEqual([UNKNOWN, true]);
    }
  });

  it.each([
    ['an exit code on Windows', errorWith({ status: 404, pid: 7, signal: null })],
    ['a DOMException', new DOMException('no', 'InvalidCharacterError')],
    ['a number in code', errorWith({ code: 5 })],
    ["a copy of MongoDB's error", { code: 7, codeName: 'HostNotFound', message: 'no' }],
    ['five digits in code', errorWith({ code: '23505' })],
  ])('is not %s', async (_, error) => {
    expect(await treatmentOf(error)).toEqual(UNKNOWN);
  });
});

describe('an awkward error', () => {
  const refuse = thrower(new Error('not readable'));
  const endless = () => Object.defineProperty({}, 'cause', { get: endless });

  it.each([
    ['throws from every getter', () => new Proxy({}, { get: refuse, getPrototypeOf: refuse })],
    [
      'throws from getError and its headers',
      () => errorWith({ getError: refuse, headers: { get: refuse } }),
    ],
    ['has causes without end', endless],
  ])('comes back as it is if it %s', async (_, make) => {
    const error = make();
    const retry = { delay: 0, maxRetryAttempts: 1, ignore: [TypeError, 'X', 404] };
    const { pipeline, events } = setUp({ retry, circuitBreaker: true });
    const outcome: any = await pipeline.executeOutcome(thrower(error));
    expect([outcome.error === error, events('OnRetry').length]).toEqual([true, 1]);
  });

  it('is judged by the fields that can be read', async () => {
    const error = Object.defineProperty(errorWith({ statusCode: 404 }), 'status', { get: refuse });
    expect(await treatmentOf(error)).toEqual(ANSWER);
  });

  it('may come from another realm', async () => {
    const foreign = (code) => treatmentOf(vm.runInNewContext(code));
    expect(await foreign(`({ code: 5, message: 'no' })`)).toEqual(ANSWER);
    expect(await foreign(`new TypeError('no', { cause: { code: 'EPIPE' } })`)).toEqual(TRANSIENT);
  });
});

describe.each([
  ['retry', { delay: 0, maxRetryAttempts: 1 }, 'OnRetry', [true, false, false, true]],
  ['circuitBreaker', { consecutiveFailures: 1 }, 'OnCircuitOpened', [true, false, false, false]],
  ['fallback', { value: 1 }, 'OnFallback', [true, false, true, true]],
  ['hedging', { delay: Infinity }, 'OnHedging', [true, false, true, true]],
  [
    'cache',
    { ttl: 1, staleIfError: '1h', key: () => 1 },
    'OnStaleResult',
    [true, false, true, true],
  ],
])('%s', (kind, options, event, defaults) => {
  async function actsOn(error, rules) {
    const { pipeline, clock, events } = setUp({ [kind]: { ...options, ...rules } });
    if (kind === 'cache') await pipeline.execute(() => 'old');
    await clock.advance(1);
    await pipeline.executeOutcome(thrower(error));
    return events(event).length > 0;
  }

  it.each([RangeError, 'RangeError', 'QUOTA', 501])(
    'ignores %p, and only that',
    async (matcher) => {
      const error = wrap(Object.assign(new RangeError(), { code: 'QUOTA', status: 501 }));
      const ignore = [matcher];
      expect([await actsOn(error, { ignore }), await actsOn(boom, { ignore })]).toEqual([
        false,
        true,
      ]);
    },
  );

  it.each([[[503]], [({ outcome }) => !outcome.ok]])(
    'lets ignore win over %p',
    async (shouldHandle) => {
      const error = errorWith({ status: 503 });
      expect(await actsOn(error, { shouldHandle })).toBe(true);
      expect(await actsOn(error, { shouldHandle, ignore: [503] })).toBe(false);
    },
  );

  it('tells a function its own default', async () => {
    const shouldHandle = jest.fn(({ byDefault }) => byDefault);
    const errors = [boom, errorWith({ status: 404 }), new BrokenCircuitError(), duplicate];
    for (const [index, error] of errors.entries()) {
      expect(await actsOn(error, {})).toBe(defaults[index]);
      expect(await actsOn(error, { shouldHandle })).toBe(defaults[index]);
      expect(shouldHandle.mock.lastCall[0].byDefault).toBe(defaults[index]);
    }
  });

  it('names an ignore that is no list of matchers', () => {
    expect(() => setUp({ [kind]: { ...options, ignore: () => true } })).toThrow(
      /ignore: expected a list/,
    );
  });
});

describe('ignore', () => {
  it('matches the status of a Response', async () => {
    const { pipeline } = setUp({ fallback: { value: 'other', ignore: [501] } });
    const resultOf = (status) => pipeline.execute(() => new Response(null, { status }));
    expect([(await resultOf(501)).status, await resultOf(503)]).toEqual([501, 'other']);
  });

  it("matches an open circuit, and not the earlier call's error that opened it", async () => {
    const open = new BrokenCircuitError({ cause: errorWith({ status: 429 }) });
    const ignoring = (matcher) => setUp({ fallback: { value: 1, ignore: [matcher] } }).pipeline;
    expect(await ignoring(429).execute(thrower(open))).toBe(1);
    expect(await errorOf(ignoring('CIRCUIT_OPEN'), thrower(open))).toBe(open);
  });
});

describe('a requested wait', () => {
  const date = 'Wed, 01 Jan 2020 00:00:00 GMT';
  const busy = (headers) => errorWith({ status: 503, headers });

  it.each([
    [{ 'retry-after': '0' }, BACKOFF],
    [{ 'retry-after': date }, BACKOFF],
    [{ 'retry-after': date, date }, BACKOFF],
    [{ 'retry-after': 'Wed, 01 Jan 2020 00:00:09 GMT', date }, 9000],
    [
      { 'retry-after': 'Fri, 01 Jan 2100 00:00:09 GMT', date: 'Fri, 01 Jan 2100 00:00:00 GMT' },
      9000,
    ],
    [{ 'Retry-After-Ms': '12.5' }, 12.5],
    [{ 'retry-after-ms': '0' }, BACKOFF],
    [{ 'retry-after-ms': 'soon', 'retry-after': '2' }, 2000],
    [{ 'retry-after-ms': '60001' }, undefined],
    [{ 'x-should-retry': 'true' }, BACKOFF],
    [{ 'x-should-retry': 'false', 'retry-after': '2' }, undefined],
  ])('of %j is %p, on an error, its cause or a Response', async (headers, expected) => {
    const { pipeline, events } = setUp({ retry: { delay: BACKOFF } });
    start(pipeline, () => new Response(null, { status: 503, headers }));
    await flush();
    expect(events('OnRetry')[0]?.retryDelay).toBe(expected);
    expect(await waitAfter(busy(headers))).toBe(expected);
    expect(await waitAfter(wrap(busy(headers)))).toBe(expected);
  });

  it('and a ban on retrying are both off with respectRetryAfter: false', async () => {
    const error = busy({ 'x-should-retry': 'false', 'retry-after-ms': '5' });
    expect(await waitAfter(error, { respectRetryAfter: false })).toBe(BACKOFF);
  });

  it("is a refusal's own, whatever an earlier call was told", async () => {
    const always = { shouldHandle: () => true };
    const cause = busy({ 'x-should-retry': 'false', 'retry-after': '9' });
    expect(await waitAfter(new BrokenCircuitError({ cause, retryAfter: 40 }), always)).toBe(40);
    expect(await waitAfter(new RateLimiterRejectedError({ retryAfter: 0 }), always)).toBe(BACKOFF);
  });
});

describe('a code in a list', () => {
  it.each([
    [23505, '23505'],
    ['23505', '23505'],
    ['14', 14],
    [14, 14],
  ])('matches as %j an error with the code %j', async (listed, code) => {
    const work = script(errorWith({ code }));
    await setUp({ retry: { delay: 0, ignore: [listed] } }).pipeline.executeOutcome(work);
    expect(work).toHaveBeenCalledTimes(1);
  });
});
