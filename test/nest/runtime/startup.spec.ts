import {
  Controller,
  Delete,
  Get,
  Head,
  Injectable,
  Module,
  Options,
  Patch,
  Post,
  Put,
  Scope,
} from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { Timeout as ScheduleTimeout } from '@nestjs/schedule';
import {
  Fallback,
  Idempotent,
  InjectPipeline,
  ResilienceModule,
  Resilient,
  Retry,
  Signal,
  Timeout,
} from 'nestjs-resilience-pipelines';
import {
  compile,
  compileModule,
  kindsOf,
  mistakes,
  ourLogs,
  start,
  strategiesOf,
  testingModule,
  twice,
} from '../../support/nest.js';

describe('start-up', () => {
  it('reports every mistake in one error, each with its path, value and fix', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Orders {
      constructor(@InjectPipeline('absent') _pipeline) {}
      @Resilient('paymnets') async place() {}
      @Fallback({ method: 'cachd' }) async list() {}
      async cached() {}
      async bare(@Signal() _signal) {}
      @Retry() @Retry() async repeated() {}
    }
    const pipelines = {
      payments: { retry: { maxRetry: 3 } },
      nan: { retry: { delay: NaN } },
      a: { extends: 'b' },
      b: { extends: 'a' },
      slow: { timeout: '5s', totalTimeout: '1s' },
      twin: {},
      '5s': {},
      loop: (builder) => builder.addPipeline('loop'),
    };
    const message = await mistakes(
      compile(
        { pipelines, mapError: false },
        [Orders],
        [ResilienceModule.forFeature({ pipelines: { twin: {} } })],
      ),
    );
    for (const line of [
      'pipelines.payments.retry.maxRetry: unknown option; did you mean maxRetryAttempts?',
      /pipelines\.nan\.retry\.delay: .*NaN/,
      /extends: .*a → b → a/,
      /pipelines\.slow\.timeout: 5000 ms.*1000 ms/,
      /pipelines\.twin: .*twice/,
      /pipelines\.5s: .*duration/,
      /pipelines\.loop.*loop → loop/,
      /mapError: .*mapErrors/,
      /Orders: .*absent/,
      /Orders\.place: .*paymnets.*payments/,
      /Orders\.list: .*cachd.*cached/,
      /Orders\.bare: @Signal/,
      /Orders\.repeated: .*twice/,
    ])
      expect(message).toMatch(line);
  });

  it('rejects NestFactory.create', async () => {
    @Module({ imports: [ResilienceModule.forRoot({ pipelines: { p: { timeout: -1 } } })] })
    class App {}
    expect(await mistakes(NestFactory.create(App, { abortOnError: false, logger: false }))).toMatch(
      /pipelines\.p\.timeout.*-1/,
    );
  });

  it("reports a factory-made instance's mistakes from init()", async () => {
    class Made {
      @Resilient('missing') async call() {}
    }
    const app = await testingModule({
      imports: [ResilienceModule.forRoot()],
      providers: [{ provide: 'made', useFactory: () => new Made() }],
    }).compile();
    expect(await mistakes(app.init())).toMatch(/Made\.call.*missing/);
  });

  it('refuses two roots, and a feature without a root', async () => {
    expect(await mistakes(compile({}, [], [ResilienceModule.forRoot()]))).toMatch(/more than once/);
    expect(await mistakes(compileModule({ imports: [ResilienceModule.forFeature({})] }))).toMatch(
      /forRoot/,
    );
  });

  it('warns once of a sampling window shorter than two attempt timeouts', async () => {
    await start({
      pipelines: { p: { circuitBreaker: { samplingDuration: '10s' }, timeout: '6s' } },
    });
    expect(ourLogs()).toMatchObject([
      {
        level: 'warn',
        message: expect.stringContaining('pipelines.p.circuitBreaker.samplingDuration'),
      },
    ]);
  });

  it('warns of the Timeout from @nestjs/schedule, above or below ours', async () => {
    class Jobs {
      @ScheduleTimeout(5) @Retry() async above() {}
      @Retry() @ScheduleTimeout(5) async below() {}
      @Retry() @Timeout(5) async right() {}
    }
    await start({}, [Jobs]);
    expect(ourLogs().map(({ message }) => message)).toEqual([
      expect.stringMatching(/Jobs\.above.*@nestjs\/schedule/),
      expect.stringMatching(/Jobs\.below/),
    ]);
  });
});

describe('a retry on a route', () => {
  function boot(Verb, Extra = () => {}) {
    @Controller()
    class Routes {
      @Extra @Resilient('nested') @Verb() async handle() {}
    }
    const pipelines = {
      inner: { retry: twice },
      nested: (builder) => builder.addPipeline('inner'),
    };
    return compileModule({
      imports: [ResilienceModule.forRoot({ pipelines })],
      controllers: [Routes],
    });
  }

  it.each(Object.entries({ Post, Put, Patch, Delete }))(
    'needs @Idempotent() on %s',
    async (_, Verb) => {
      expect(await mistakes(boot(Verb))).toMatch(/Routes\.handle.*@Idempotent\(\)/);
      await expect(boot(Verb, Idempotent())).resolves.toBeDefined();
    },
  );

  it.each(Object.entries({ Get, Head, Options }))('needs nothing on %s', async (_, Verb) => {
    await expect(boot(Verb)).resolves.toBeDefined();
  });
});

describe('extends', () => {
  const base = {
    retry: { maxRetryAttempts: 7, delay: [1, 2, 3] },
    timeout: { timeout: '2s', name: 'attempt' },
  };
  const child = (own) => start({ pipelines: { child: { extends: 'base', ...own }, base } });

  it('merges field by field, expands shorthands and replaces lists', async () => {
    expect(
      strategiesOf(await child({ retry: { delay: [9] }, timeout: '1s' }), 'child'),
    ).toMatchObject([
      { options: { maxRetryAttempts: 7, delay: [9] } },
      { name: 'attempt', options: { timeout: 1000 } },
    ]);
  });

  it.each([true, undefined, { maxRetryAttempts: undefined }])(
    'keeps what is inherited under %p',
    async (retry) => {
      expect(strategiesOf(await child({ retry }), 'child')[0].options.maxRetryAttempts).toBe(7);
    },
  );

  it('removes a strategy with false, and adds defaults with true', async () => {
    expect(kindsOf(await child({ retry: false, circuitBreaker: true }), 'child')).toEqual([
      'circuitBreaker',
      'timeout',
    ]);
  });

  it('never lets undefined erase a default', async () => {
    const app = await start({
      chaos: undefined,
      pipelines: { p: { retry: { maxRetryAttempts: undefined } } },
    });
    expect(strategiesOf(app, 'p')[0].options.maxRetryAttempts).toBe(3);
  });

  it('refuses a builder or an unknown name as parent', async () => {
    const message = await mistakes(
      compile({
        pipelines: { built: (b) => b.addRetry(), a: { extends: 'built' }, b: { extends: 'nope' } },
      }),
    );
    expect(message).toMatch(/pipelines\.a\.extends.*addPipeline/);
    expect(message).toMatch(/pipelines\.b\.extends.*nope/);
  });
});
