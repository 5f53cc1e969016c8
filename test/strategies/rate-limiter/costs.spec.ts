import * as fc from 'fast-check';
import { createPipeline, toHttpException } from 'nestjs-resilience-pipelines';
import { errorOf, fail, hang, script, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];
const cost = ({ context }) => context.properties.get('cost');
const costing = (cost, options = {}) => ({ properties: { cost }, ...options });
const codeOf = ({ ok, error }: any) => (ok ? 'ok' : error.code);

function limited(options = {}, others = {}) {
  const it = setUp({
    rateLimiter: { permitLimit: 1000, window: 1000, cost, ...options },
    ...others,
  });
  const ask = async (cost, used = cost, options = {}) =>
    codeOf(await it.pipeline.executeOutcome((c) => c.reportCost(used), costing(cost, options)));
  return { ...it, ask };
}

describe.each(ALGORITHMS)('costs under a %s', (algorithm) => {
  it('are corrected downwards and upwards', async () => {
    const { ask } = limited({ algorithm });
    expect([await ask(800, 100), await ask(100, 700), await ask(201), await ask(200)]).toEqual([
      'ok',
      'ok',
      'RATE_LIMITED',
      'ok',
    ]);
  });

  it('count the last of several reports, up to the end of a stream', async () => {
    const { pipeline, ask } = limited({ algorithm });
    const answer = pipeline.iterate(async function* ({ reportCost }) {
      for (const used of [10, 200, 400]) yield reportCost(used);
    }, costing(900));
    await Array.fromAsync(answer);
    expect([await ask(601), await ask(600)]).toEqual(['RATE_LIMITED', 'ok']);
  });

  it('free no permits of a later window', async () => {
    const { pipeline, clock, ask } = limited({ algorithm });
    let report;
    await pipeline.execute(({ reportCost }) => void (report = reportCost), costing(1000));
    await clock.advance(1000);
    await ask(1000);
    report(0);
    expect(await ask(1)).toBe('RATE_LIMITED');
  });

  it('shut the limiter for at most two windows after an absurd report', async () => {
    const { ask, clock } = limited({ algorithm });
    await ask(1, Infinity);
    expect(await ask(0)).toBe('RATE_LIMITED');
    await clock.advance(2000);
    expect(await ask(1000)).toBe('ok');
  });

  it('do not let cheap calls starve a costly one', async () => {
    const { pipeline, clock, ask } = limited({ algorithm, queueLimit: 100 });
    const ran = [];
    await ask(500);
    start(pipeline, () => ran.push('costly'), costing(1000));
    for (let step = 0; step < 25; step++) {
      start(pipeline, () => ran.push('cheap'), costing(10));
      await clock.advance(100);
    }
    expect(ran).toEqual(['costly', ...Array(25).fill('cheap')]);
  });

  it('admit a waiting call as soon as permits come back, or a costlier one leaves', async () => {
    const { pipeline, clock } = limited({ algorithm, queueLimit: 2 });
    const caller = new AbortController();
    let report;
    await pipeline.execute(({ reportCost }) => void (report = reportCost), costing(900));
    start(pipeline, hang, costing(1000, { signal: caller.signal }));
    const cheap = start(pipeline, () => 1, costing(100));
    const next = () => start(pipeline, () => 2, costing(500));
    caller.abort();
    await clock.advance(1);
    expect(cheap.outcome.result).toBe(1);
    const waiting = next();
    report(400);
    await flush();
    expect(waiting.outcome.result).toBe(2);
  });

  it('refuse at once what can never fit', async () => {
    const { pipeline } = limited({ algorithm, queueLimit: 10 });
    expect(await errorOf(pipeline, hang, costing(1001))).toMatchObject({
      code: 'RATE_LIMITED',
      retryAfter: undefined,
      message: expect.stringContaining('a cost of 1001 can never fit'),
    });
  });

  it('keep the word of retryAfter, for any calls', async () => {
    const step = fc.tuple(fc.integer({ min: 0, max: 400 }), fc.nat(1000), fc.nat(1000));
    const property = fc.asyncProperty(fc.array(step, { maxLength: 15 }), async (steps) => {
      const { pipeline, clock, ask } = limited({ algorithm });
      for (const [pause, estimate, used] of steps) {
        await clock.advance(pause);
        if ((await ask(estimate, used)) === 'ok') continue;
        const { retryAfter } = await errorOf(pipeline, hang, costing(estimate));
        await clock.advance(retryAfter - 1);
        expect(await ask(estimate)).toBe('RATE_LIMITED');
        await clock.advance(1);
        expect(await ask(estimate, used)).toBe('ok');
      }
    });
    await fc.assert(property, { seed: 31, numRuns: 40 });
  });
});

describe('a cost', () => {
  it.each([-1, NaN, '5', undefined])(
    'of %p fails its call, and is not retried or counted',
    async (bad) => {
      const others = { retry: { delay: 0 }, circuitBreaker: { consecutiveFailures: 1 } };
      const { pipeline, events } = limited({}, others);
      const work = script(({ reportCost }) => reportCost(bad));
      expect((await errorOf(pipeline, work, costing(bad))).message).toContain(
        'shop.rateLimiter.cost: a cost is a number of 0 or more, found',
      );
      expect((await errorOf(pipeline, work, costing(1))).message).toContain(
        'context.reportCost: a cost',
      );
      expect(work).toHaveBeenCalledTimes(1);
      expect([pipeline.circuitState, events('OnRetry')]).toEqual(['closed', []]);
    },
  );

  it('may be a fraction, or come from an async function', async () => {
    const { ask } = limited({ permitLimit: 3, cost: async (args) => cost(args) });
    expect([await ask(1.2), await ask(1.2), await ask(0.1)]).toEqual(['ok', 'RATE_LIMITED', 'ok']);
  });

  it('is not heard by a limiter that counts calls', async () => {
    const pipeline = createPipeline((builder) =>
      builder
        .addRateLimiter({ permitLimit: 2, window: '1h' })
        .addRateLimiter({ permitLimit: 100, window: '1h', cost: 60 }),
    );
    const ask = async () => codeOf(await pipeline.executeOutcome((c) => c.reportCost(0)));
    expect([await ask(), await ask(), await ask()]).toEqual(['ok', 'ok', 'RATE_LIMITED']);
  });

  it('stays after a failure, and comes back after a refusal further in', async () => {
    const { pipeline, ask } = limited({}, { bulkhead: { permitLimit: 1 } });
    await errorOf(pipeline, fail, costing(300));
    start(pipeline, hang, costing(100));
    expect([await ask(600), await ask(600), await ask(601)]).toEqual([
      'BULKHEAD_FULL',
      'BULKHEAD_FULL',
      'RATE_LIMITED',
    ]);
  });

  it('that is fixed and can never fit stops start-up', () => {
    expect(() => limited({ cost: 1001 })).toThrow(
      'rateLimiter.cost: Every call would be refused, because it costs 1001',
    );
  });
});

describe('permitLimitFor', () => {
  function planned(options = {}) {
    const plans = {};
    const permitLimitFor = async ({ partition }) => plans[partition];
    const it = setUp({ rateLimiter: { permitLimit: 2, window: '1h', permitLimitFor, ...options } });
    const admits = async (partition) => {
      const calls = Array.from({ length: 10 }, () =>
        it.pipeline.executeOutcome(() => 1, { partition }),
      );
      return (await Promise.all(calls)).filter(({ ok }) => ok).length;
    };
    return { ...it, plans, admits };
  }

  it.each(ALGORITHMS)(
    'follows a change of plan, and keeps what was spent: %s',
    async (algorithm) => {
      const { plans, admits } = planned({ algorithm });
      Object.assign(plans, { free: 1, suspended: 0, unlimited: Infinity });
      const first = [];
      for (const key of ['free', 'suspended', 'unlimited', 'other', undefined])
        first.push(await admits(key));
      expect(first).toEqual([1, 0, 10, 2, 2]);
      Object.assign(plans, { free: 5 });
      expect(await admits('free')).toBe(4);
    },
  );

  it('scales a burst', async () => {
    const { plans, admits } = planned({ algorithm: 'token-bucket', burst: 1 });
    Object.assign(plans, { gold: 8 });
    expect(await admits('gold')).toBe(4);
  });

  it('refuses a waiting call that no longer fits', async () => {
    const { pipeline, plans } = planned({ cost, queueLimit: 5 });
    const ask = (cost) => start(pipeline, () => 1, costing(cost, { partition: 'a' }));
    Object.assign(plans, { a: 10 });
    const [, costly] = [ask(1), ask(10)];
    await flush();
    Object.assign(plans, { a: 5 });
    const cheap = ask(1);
    await flush();
    expect([codeOf(costly.outcome), codeOf(cheap.outcome)]).toEqual(['RATE_LIMITED', 'ok']);
  });

  it('fails a call for which it gives nonsense', async () => {
    const { pipeline, plans } = planned();
    Object.assign(plans, { a: '5' });
    expect((await errorOf(pipeline, hang, { partition: 'a' })).message).toBe(
      "shop.rateLimiter.permitLimitFor: a limit is a whole number of 0 or more, found '5'",
    );
  });
});

describe('httpStatus: 429', () => {
  it('answers a spent quota with its wait, and a pause with 503', async () => {
    const options = { permitLimit: 1, window: '1m', httpStatus: 429, pauseOnThrottle: true };
    const { pipeline, clock } = setUp({ rateLimiter: options });
    const headers = new Map();
    const response = { setHeader: (name, value) => headers.set(name, value) };
    await pipeline.execute(() => 1);
    expect(toHttpException(await errorOf(pipeline, hang), response).getResponse()).toEqual({
      statusCode: 429,
      code: 'RATE_LIMITED',
      message: 'Your rate limit is reached',
    });
    expect(headers.get('Retry-After')).toBe('60');
    await clock.advance('1m');
    await pipeline.execute(
      () => new Response(null, { status: 429, headers: { 'retry-after': '5' } }),
    );
    expect(toHttpException(await errorOf(pipeline, hang)).getStatus()).toBe(503);
  });
});
