import 'reflect-metadata';
import { Controller, Injectable, Post } from '@nestjs/common';
import { ResilienceModule, Resilient, Timeout } from 'nestjs-resilience-pipelines';
import { errorOf, fail, hang, start as begin } from '../support/calls.js';
import { flush } from '../support/clock.js';
import { operate, running } from '../support/config.js';
import { flaky, mistakes, serve, tripAtOnce } from '../support/nest.js';

async function withPay(pay, others = {}, providers = []) {
  const application = await running({ pipelines: { pay, ...others } }, providers);
  const pipeline = application.get('pay');
  return {
    ...application,
    pipeline,
    update: (patch) => application.control.update('pay', patch),
    /** 'ok', or the code of the refusal. */
    probe: async (options?) =>
      (await pipeline.executeOutcome(() => 1, options)).error?.code ?? 'ok',
  };
}

describe('a reload', () => {
  @Injectable()
  class Payments {
    @Resilient('pay')
    async whole() {
      return hang();
    }

    @Timeout('pay')
    async single() {
      return hang();
    }
  }
  const others = { child: { extends: 'pay' }, outer: (builder) => builder.addPipeline('pay') };
  const users = {
    'a handle': ({ pipeline }) => pipeline.execute(hang),
    '@Resilient': ({ app }) => app.get(Payments).whole(),
    'a single named decorator': ({ app }) => app.get(Payments).single(),
    'a pipeline that extends it': ({ get }) => get('child').execute(hang),
    'a pipeline that contains it': ({ get }) => get('outer').execute(hang),
  };

  it.each(Object.keys(users))(
    'reaches the next call of %s, and not the one in flight',
    async (user) => {
      const application = await withPay({ timeout: '5s' }, others, [Payments]);
      const { clock, update } = application;
      const startedAt = clock.now();
      const call = () => users[user](application).catch(() => clock.now() - startedAt);

      const before = call();
      await update({ timeout: '1s' });
      const after = call();
      await clock.advance('5s');
      expect([await before, await after]).toEqual([5000, 1000]);
    },
  );

  it('lets a call in backoff go on with its old retries and its old timeout', async () => {
    const { pipeline, clock, update, events } = await withPay({
      retry: { maxRetryAttempts: 2, delay: '1s' },
      timeout: '1s',
    });
    const call = begin(pipeline, hang);
    await clock.advance(1500);
    await update({ retry: false, timeout: '1m' });
    await clock.advance(3500);
    expect(call.outcome.error.code).toBe('TIMEOUT');
    expect(events('OnTimeout')).toHaveLength(3);
  });

  it('is refused when it takes away the strategy that a decorator names', async () => {
    const { update } = await withPay({ timeout: '5s' }, {}, [Payments]);
    expect(await mistakes(update({ timeout: false }))).toMatch(/Payments\.single.*has no timeout/);
  });

  it.each(['retry', 'hedging'])('is refused when it adds %s to a POST route', async (kind) => {
    const dependency = flaky();
    @Controller()
    class Orders {
      @Post()
      @Resilient('pay')
      async create() {
        return dependency.call();
      }
    }
    const { app, request } = await serve({
      imports: [ResilienceModule.forRoot({ pipelines: { pay: { timeout: '5s' } } })],
      controllers: [Orders],
    });
    const updating = operate(app).control.update('pay', { [kind]: { delay: 0 } });
    expect(await mistakes(updating)).toMatch(/Orders\.create.*@Idempotent/);
    expect((await request('/', { method: 'POST' })).status).toBe(500);
    expect(dependency.calls).toBe(1);
  });
});

describe('across a reload, a circuit', () => {
  it('stays open for the rest of its break', async () => {
    const { pipeline, clock, update, probe } = await withPay({ circuitBreaker: tripAtOnce });
    await errorOf(pipeline, fail);
    await clock.advance('10s');
    await update({ circuitBreaker: { failureRatio: 0.9 }, timeout: '1s' });
    expect(await errorOf(pipeline, fail)).toMatchObject({
      code: 'CIRCUIT_OPEN',
      retryAfter: 20_000,
    });
    await clock.advance('20s');
    expect(await probe()).toBe('ok');
  });

  it('stays isolated until it is closed', async () => {
    const { control, update, probe } = await withPay({ circuitBreaker: true });
    await control.isolate('pay');
    await update({ circuitBreaker: { breakDuration: '1s' } });
    await control.reset('pay');
    expect(await probe()).toBe('CIRCUIT_ISOLATED');
    await control.close('pay');
    expect(await probe()).toBe('ok');
  });

  it.each([
    [{ consecutiveFailures: 9 }, { consecutiveFailures: 3 }],
    [{ minimumThroughput: 9 }, { minimumThroughput: 3 }],
  ])('remembers its failures under %j', async (before, after) => {
    const { pipeline, update } = await withPay({ circuitBreaker: before });
    await errorOf(pipeline, fail);
    await errorOf(pipeline, fail);
    await update({ circuitBreaker: after });
    await errorOf(pipeline, fail);
    expect(pipeline.circuitState).toBe('open');
  });

  it('stays open in its own partition only', async () => {
    const { pipeline, update, probe } = await withPay({ circuitBreaker: tripAtOnce });
    await errorOf(pipeline, fail, { partition: 'a' });
    await update({ circuitBreaker: { breakDuration: '1m' }, maxPartitions: 5 });
    expect([await probe({ partition: 'a' }), await probe({ partition: 'b' })]).toEqual([
      'CIRCUIT_OPEN',
      'ok',
    ]);
  });
});

describe.each([[undefined], ['tenant']])(
  'across a reload, a bulkhead in partition %s',
  (partition) => {
    async function occupied(bulkhead, calls) {
      const application = await withPay({ bulkhead });
      const finish = [];
      const work = () => new Promise((resolve) => finish.push(resolve));
      for (let count = 0; count < calls; count++) begin(application.pipeline, work, { partition });
      await flush();
      const end = (index) => (finish[index](), flush());
      return { ...application, end, started: () => finish.length };
    }

    it('counts held permits against a smaller limit', async () => {
      const { update, probe, end } = await occupied({ permitLimit: 3 }, 3);
      await update({ bulkhead: { permitLimit: 2 } });
      await end(0);
      expect(await probe({ partition })).toBe('BULKHEAD_FULL');
      await end(1);
      expect(await probe({ partition })).toBe('ok');
    });

    it('admits queued calls at once under a larger limit', async () => {
      const { update, started } = await occupied({ permitLimit: 1, queueLimit: 5 }, 5);
      await update({ bulkhead: { permitLimit: 3 } });
      await flush();
      expect(started()).toBe(3);
    });

    it.each([[{ queueLimit: 0 }], [false]])(
      'serves its queue after a change to %j',
      async (bulkhead) => {
        const { update, started, end } = await occupied({ permitLimit: 1, queueLimit: 2 }, 3);
        await update({ bulkhead });
        await end(0);
        await end(1);
        expect(started()).toBe(3);
      },
    );
  },
);

const ALGORITHMS = ['sliding-window', 'fixed-window', 'token-bucket'];

describe.each(ALGORITHMS)('across a reload, a %s rate limiter', (algorithm) => {
  async function spent(options = {}) {
    const application = await withPay({
      rateLimiter: { algorithm, permitLimit: 4, window: '1m', ...options },
    });
    for (let count = 0; count < 4; count++) await application.probe();
    const permitsLeft = async () => {
      let left = 0;
      while (left < 20 && (await application.probe()) === 'ok') left++;
      return left;
    };
    return { ...application, permitsLeft };
  }

  it('gives only the difference under a larger limit', async () => {
    const { update, permitsLeft } = await spent();
    await update({ rateLimiter: { permitLimit: 6 } });
    expect(await permitsLeft()).toBe(2);
  });

  it('keeps its spent permits under a smaller limit, and says when one is free', async () => {
    const { pipeline, clock, update, permitsLeft, probe } = await spent();
    await update({ rateLimiter: { permitLimit: 2 } });
    const { retryAfter } = await errorOf(pipeline, () => 1);
    await clock.advance(retryAfter - 1);
    expect(await probe()).toBe('RATE_LIMITED');
    await clock.advance(1);
    expect(await probe()).toBe('ok');
    await clock.advance('5m');
    expect(await permitsLeft()).toBe(2);
  });

  it.each(ALGORITHMS.filter((other) => other !== algorithm))(
    'hands its spent permits to a %s',
    async (other) => {
      const { update, permitsLeft } = await spent();
      await update({ rateLimiter: { algorithm: other, permitLimit: 5 } });
      expect(await permitsLeft()).toBe(1);
    },
  );

  it('keeps its queue, in order', async () => {
    const { pipeline, clock, update } = await spent({ queueLimit: 2 });
    const served = [];
    for (const name of ['first', 'second']) begin(pipeline, () => served.push(name));
    await update({ rateLimiter: { permitLimit: 5, queueLimit: 0 } });
    await flush();
    expect(served).toEqual(['first']);
    await clock.advance('1m');
    expect(served).toEqual(['first', 'second']);
  });
});

describe('across a reload', () => {
  it('a spent retry budget stays spent', async () => {
    const budget = { ratio: 0, minPerSecond: 1, window: '2s' };
    const { pipeline, update } = await withPay({
      retry: { maxRetryAttempts: 5, delay: 0, budget },
    });
    const dependency = flaky();
    await errorOf(pipeline, dependency.call);
    expect(dependency.calls).toBe(3);
    await update({ retry: { maxRetryAttempts: 9 } });
    await errorOf(pipeline, dependency.call);
    expect(dependency.calls).toBe(4);
  });

  it('cached results stay, and age by the new ttl', async () => {
    const { pipeline, clock, update } = await withPay({ cache: { ttl: '1h', key: () => 'k' } });
    await pipeline.execute(() => 'old');
    await update({ cache: { ttl: '1m' } });
    expect(await pipeline.execute(() => 'new')).toBe('old');
    await clock.advance('1m');
    expect(await pipeline.execute(() => 'new')).toBe('new');
  });

  it('a shared flight can still be joined', async () => {
    const { pipeline, update } = await withPay({ dedupe: { key: () => 'k' } });
    let finish;
    const first = pipeline.execute(() => new Promise((resolve) => (finish = resolve)));
    await update({ dedupe: { name: 'Renamed' } });
    const second = pipeline.execute(() => 'own');
    finish('shared');
    expect(await Promise.all([first, second])).toEqual(['shared', 'shared']);
  });
});
