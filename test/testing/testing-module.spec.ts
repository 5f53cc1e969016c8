import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import {
  BrokenCircuitError,
  CallContext,
  CircuitBreaker,
  InjectPipeline,
  PipelineProvider,
  ResilienceModule,
  Resilient,
  Retry,
  Signal,
  TimeoutRejectedError,
} from 'nestjs-resilience-pipelines';
import {
  FakeClock,
  RecordedEvents,
  ResilienceTestingModule,
} from 'nestjs-resilience-pipelines/testing';
import {
  closeAfterTest,
  compileModule,
  flaky,
  kindsOf,
  mistakes,
  never,
  ourLogs,
  serve,
  testingModule,
  tripAtOnce,
} from '../support/nest.js';

@Injectable()
class Service {
  constructor(@InjectPipeline('injected') readonly injected) {}

  @Resilient('payments')
  async run(work, @Signal() signal?, @CallContext() context?) {
    return work(signal, context);
  }

  @Retry('lender')
  @CircuitBreaker('lender')
  async borrowing(work) {
    return work();
  }

  @Retry({ maxRetryAttempts: 2, delay: '1h' })
  async inline(work) {
    return work();
  }
}

async function setUp(...imports) {
  const app = await compileModule({ imports, providers: [Service] });
  return { app, service: app.get(Service), events: app.get(RecordedEvents) };
}
const withPayments = (payments, options = {}) =>
  setUp(ResilienceTestingModule.forRoot({ pipelines: { payments }, ...options }));
const hourly = { maxRetryAttempts: 2, delay: '1h' } as const;
const chaos = { enabled: true };

afterEach(() => void jest.useRealTimers());

describe('with no definitions', () => {
  it('takes every unknown name for an empty pipeline', async () => {
    const { app, service } = await setUp(ResilienceTestingModule);
    await app.init();
    const late = app.get(PipelineProvider).get('late');
    await expect(service.run(flaky(1).call)).rejects.toThrow('down');
    expect(await service.borrowing(() => 1)).toBe(1);
    expect(await service.injected.execute(() => 2)).toBe(2);
    expect(await late.execute(() => 3)).toBe(3);
    expect(late.describe().strategies).toEqual([]);
  });

  it('refuses a name that no pipeline could have, and goes on', async () => {
    const pipelines = (await setUp(ResilienceTestingModule)).app.get(PipelineProvider);
    expect(() => pipelines.get('5s')).toThrow('reads as a duration');
    expect(await pipelines.get('fine').execute(() => 1)).toBe(1);
  });

  it('shares nothing between two applications', async () => {
    const one = await setUp(ResilienceTestingModule);
    const other = await setUp(ResilienceTestingModule);
    await one.service.inline(flaky(2).call);
    expect(one.events.named('OnRetry')).toHaveLength(2);
    expect(other.events.all).toEqual([]);
  });
});

describe('with no waiting', () => {
  it.each(['real', 'fake'])('skips backoff under %s timers', async (kind) => {
    const { service, events } = await withPayments({ retry: hourly });
    if (kind === 'fake') jest.useFakeTimers();
    expect(await service.run(flaky(2).call)).toBe('ok');
    expect(events.named('OnRetry').map(({ retryDelay }) => retryDelay)).toEqual([3.6e6, 3.6e6]);
  });

  it('skips chaos latency', async () => {
    const payments = { chaos: { injectionRate: 1, latency: '1h' } };
    const { service, events } = await withPayments(payments, { chaos });
    expect(await service.run(() => 'ok')).toBe('ok');
    expect(events.named('Chaos.OnLatency')).toHaveLength(1);
  });

  it.each(['sliding-window', 'fixed-window', 'token-bucket'])(
    'skips the queue of a %s rate limiter',
    async (algorithm) => {
      const rateLimiter = { algorithm, permitLimit: 1, window: '1h', queueLimit: 2 };
      const { service } = await withPayments({ rateLimiter });
      const outcomes = await Promise.allSettled([1, 2, 3, 4].map((n) => service.run(() => n)));
      expect(outcomes.map((o) => o.value ?? o.reason.code)).toEqual([1, 2, 3, 'RATE_LIMITED']);
    },
  );

  it('starts no hedge for work that answers within the delay', async () => {
    const { service } = await withPayments({ hedging: { delay: '20s' } });
    const work = jest.fn(() => sleep(20, 'ok'));
    expect(await service.run(work)).toBe('ok');
    expect(work).toHaveBeenCalledTimes(1);
  });

  it('leaves the timeouts of real work alone while other calls skip hours', async () => {
    const payments = { totalTimeout: '25s', retry: { delay: '1s' }, timeout: '20s' };
    const { service, events } = await withPayments(payments);
    const dependency = flaky(1);
    const slow = service.run(() => sleep(30).then(dependency.call));
    await service.inline(flaky(2).call);
    expect(await slow).toBe('ok');
    expect(events.named('OnTimeout')).toEqual([]);
  });

  it('still times out work that hangs', async () => {
    const { service } = await withPayments({ timeout: 10 });
    await expect(service.run(never)).rejects.toThrow(TimeoutRejectedError);
  });

  it('times out a call whose skipped latency is longer than its timeout', async () => {
    const payments = { timeout: '1h', chaos: { injectionRate: 1, latency: '2h' } };
    const { service, events } = await withPayments(payments, { chaos });
    const dependency = flaky(0);
    await expect(service.run(dependency.call)).rejects.toThrow(TimeoutRejectedError);
    expect(events.named('OnTimeout')).toHaveLength(1);
    expect(dependency.calls).toBe(0);
  });

  it('counts skipped backoff against the total timeout', async () => {
    const retry = { maxRetryAttempts: Infinity, delay: '1h' };
    const { service } = await withPayments({ totalTimeout: '3.5h', retry });
    const dependency = flaky();
    await expect(service.run(dependency.call)).rejects.toThrow('down');
    expect(dependency.calls).toBe(4);
  });

  it('skips waits in each partition', async () => {
    const rateLimiter = { permitLimit: 1, window: '1h', queueLimit: 1 };
    const { service } = await withPayments({ rateLimiter, partitionBy: ({ args }) => args[0]() });
    const tenants = ['a', 'a', 'b', 'b'];
    expect(await Promise.all(tenants.map((id) => service.run(() => id)))).toEqual(tenants);
  });

  it('keeps a circuit open, also when a new name turns up', async () => {
    const { app, service } = await withPayments({ circuitBreaker: tripAtOnce });
    await expect(service.run(flaky().call)).rejects.toThrow('down');
    app.get(PipelineProvider).get('new');
    await expect(service.run(() => 'ok')).rejects.toThrow(BrokenCircuitError);
  });
});

it('waits for the test to advance a given clock', async () => {
  const clock = new FakeClock();
  const { service } = await withPayments({ retry: hourly }, { clock });
  const dependency = flaky(1);
  const result = service.run(dependency.call);
  await clock.advance('59m');
  expect(dependency.calls).toBe(1);
  await clock.advance('1m');
  expect(await result).toBe('ok');
});

describe('with pipelines bypassed', () => {
  it('runs each call once', async () => {
    const payments = { retry: hourly, fallback: { value: 'spare' } };
    const { service } = await withPayments(payments, { bypass: true });
    await expect(service.run(flaky(1).call)).rejects.toThrow('down');
    await expect(service.inline(flaky(1).call)).rejects.toThrow('down');
  });

  it('still fills the signal and the context', async () => {
    const { service } = await setUp(ResilienceTestingModule.forRoot({ bypass: true }));
    const [signal, context] = await service.run((...filled) => filled);
    expect(signal).toBeInstanceOf(AbortSignal);
    expect(context).toMatchObject({ operationKey: 'Service.run', attemptNumber: 0 });
  });
});

describe('mistakes', () => {
  it.each([
    [{ pipelines: { payments: { retry: { maxRetry: 1 } } } }, 'payments.retry.maxRetry'],
    [{ pipelines: { payments: { timeout: 'soon' } }, bypass: true }, 'payments.timeout'],
    [{ pipelines: { lender: { retry: true } } }, 'has no circuitBreaker'],
    [{ pipelines: [] }, 'pipelines'],
    [{ bypass: 'yes' }, 'bypass'],
    [{ clok: 1 }, 'did you mean clock'],
    [{ clock: {} }, 'a clock'],
  ])('refuses %j', async (options, message) => {
    expect(await mistakes(setUp(ResilienceTestingModule.forRoot(options)))).toContain(message);
  });

  it('refuses a clock in place of the options', () => {
    expect(() => ResilienceTestingModule.forRoot(new FakeClock())).toThrow('such as { clock }');
  });

  it('refuses to be imported twice', async () => {
    const starting = setUp(ResilienceTestingModule, ResilienceTestingModule.forRoot());
    expect(await mistakes(starting)).toContain('more than once');
  });
});

describe("beside the application's own module", () => {
  const options = { pipelines: { payments: { retry: hourly } }, chaos };
  const asynchronous = () => ResilienceModule.forRootAsync({ useFactory: () => sleep(5, options) });
  const appWith = (...imports) => {
    @Module({ imports })
    class AppModule {}
    return AppModule;
  };

  it.each([
    ['after it', () => [appWith(ResilienceModule.forRoot(options)), ResilienceTestingModule]],
    ['before it', () => [ResilienceTestingModule, appWith(ResilienceModule.forRoot(options))]],
    ['with async options', () => [ResilienceTestingModule.forRoot(), appWith(asynchronous())]],
  ])('runs its definitions without waiting, %s', async (_, imports) => {
    const { app, service, events } = await setUp(...imports());
    await app.init();
    expect(await service.run(flaky(2).call)).toBe('ok');
    expect(events.named('OnRetry', 'payments')).toHaveLength(2);
    expect(ourLogs().filter(({ message }) => /chaos/i.test(message))).toHaveLength(1);
  });

  it('replaces definitions of the root and of features by name', async () => {
    const feature = ResilienceModule.forFeature({
      pipelines: { a: { retry: true }, b: { retry: true } },
    });
    const { app } = await setUp(
      appWith(asynchronous(), feature),
      ResilienceTestingModule.forRoot({ pipelines: { payments: {}, a: { timeout: '1s' } } }),
    );
    const kinds = ['payments', 'a', 'b'].map((name) => kindsOf(app, name));
    expect(kinds).toEqual([[], ['timeout'], ['retry']]);
  });

  it('uses the definitions of an asynchronous feature', async () => {
    const useFactory = () => sleep(5, { pipelines: options.pipelines });
    const feature = ResilienceModule.forFeatureAsync({ useFactory });
    const { service } = await setUp(ResilienceTestingModule, feature);
    expect(await service.run(flaky(2).call)).toBe('ok');
  });

  it('reports its mistakes', async () => {
    const real = ResilienceModule.forRoot({ pipelines: { payments: { retyr: true } } });
    expect(await mistakes(setUp(real, ResilienceTestingModule))).toContain('payments.retyr');
  });

  it('can take its place through overrideModule', async () => {
    const real = ResilienceModule.forRoot(options);
    const app = await testingModule({ imports: [appWith(real)], providers: [Service] })
      .overrideModule(real)
      .useModule(ResilienceTestingModule)
      .compile();
    expect(kindsOf(closeAfterTest(app), 'payments')).toEqual([]);
  });

  it.each([
    [true, 504],
    [false, 500],
  ])('keeps mapErrors: %p', async (mapErrors, status) => {
    @Controller()
    class Routes {
      @Get()
      @Resilient({ timeout: 5 })
      async hang() {
        await never();
      }
    }
    const imports = [ResilienceModule.forRoot({ mapErrors }), ResilienceTestingModule];
    const { request } = await serve({ imports, controllers: [Routes] });
    expect((await request('/')).status).toBe(status);
  });
});

it('records events in order until they are cleared', async () => {
  const { service, events } = await setUp(ResilienceTestingModule);
  await service.inline(flaky(1).call);
  expect(events.all.map(({ name }) => name)).toEqual([
    'PipelineExecuting',
    'ExecutionAttempt',
    'OnRetry',
    'ExecutionAttempt',
    'PipelineExecuted',
  ]);
  expect(events.named('OnRetry', 'Service.inline')).toHaveLength(1);
  expect(events.named('OnRetry', 'payments')).toEqual([]);
  events.clear();
  expect(events.all).toEqual([]);
});
