import { Injectable, Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import {
  InjectPipeline,
  IsolatedCircuitError,
  PipelineProvider,
  ResilienceControl,
  ResilienceEvents,
  ResilienceModule,
  Resilient,
  Retry,
  Signal,
} from 'nestjs-resilience-pipelines';
import { filter } from 'rxjs';
import { FakeClock, flush } from '../support/clock.js';
import {
  compile,
  compileModule,
  flaky,
  mistakes,
  ourLogs,
  start,
  tripAtOnce,
  twice,
} from '../support/nest.js';

const options = { pipelines: { patient: { retry: twice } } };
const later = async () => (await flush(), options);

class Client {
  @Resilient('patient') async call(work, @Signal() _signal?) {
    return work();
  }
}

const REGISTRATIONS = {
  forRoot: () => [ResilienceModule.forRoot(options)],
  forRootAsync: () => [ResilienceModule.forRootAsync({ useFactory: later })],
  'forRootAsync with useClass': () => [
    ResilienceModule.forRootAsync({
      useClass: class {
        createResilienceOptions = later;
      },
    }),
  ],
  forFeature: () => [ResilienceModule.forFeature(options), ResilienceModule.forRoot()],
  forFeatureAsync: () => [
    ResilienceModule.forRoot(),
    ResilienceModule.forFeatureAsync({ useFactory: later }),
  ],
};

describe.each(Object.entries(REGISTRATIONS))('a pipeline from %s', (_, imports) => {
  it('serves decorators, @InjectPipeline, and get() in a constructor', async () => {
    @Injectable()
    class User {
      @InjectPipeline('patient') property;
      constructor(
        pipelines: PipelineProvider,
        @InjectPipeline('patient') readonly injected,
      ) {
        this.got = pipelines.get('patient');
        this.early = this.got.execute(flaky(2).call);
      }
    }
    const app = await compileModule({ imports: imports(), providers: [User, Client] });
    const user = app.get(User);
    await expect(user.early).resolves.toBe('ok');
    expect(user.injected).toBe(user.got);
    expect(user.property).toBe(user.got);
    await expect(app.get(Client).call(flaky(2).call)).resolves.toBe('ok');
  });

  it('fails start-up for get() of an unknown name in a constructor', async () => {
    @Injectable()
    class User {
      constructor(pipelines: PipelineProvider) {
        pipelines.get('patinet');
      }
    }
    expect(await mistakes(compileModule({ imports: imports(), providers: [User] }))).toMatch(
      /patinet.*patient/,
    );
  });
});

describe('async options', () => {
  it('may come from a provider with decorated methods', async () => {
    const dependency = flaky(2);
    class Settings extends Client {
      @Retry(twice) async load() {
        return (await dependency.call(), options);
      }
    }
    const imports = [{ module: class Config {}, providers: [Settings], exports: [Settings] }];
    const app = await compileModule({
      imports: [
        ResilienceModule.forRootAsync({
          imports,
          inject: [Settings],
          useFactory: (settings) => settings.load(),
        }),
      ],
    });
    expect(dependency.calls).toBe(3);
    await expect(app.get(Settings).call(flaky(2).call)).resolves.toBe('ok');
  });

  const withEarlyCall = (call, useFactory = later) =>
    compileModule({
      imports: [ResilienceModule.forRootAsync({ useFactory })],
      providers: [Client, { provide: 'early', inject: [Client], useFactory: call }],
    });

  it('of a feature get the providers that they ask for', async () => {
    const imports = [
      {
        module: class Config {},
        providers: [{ provide: 'options', useValue: options }],
        exports: ['options'],
      },
    ];
    const feature = ResilienceModule.forFeatureAsync({
      imports,
      inject: ['options'],
      useFactory: (given) => given,
    });
    expect((await start({}, [], [feature])).get(PipelineProvider).list()).toEqual(['patient']);
  });

  it('make an early call wait for its pipeline', async () => {
    expect((await withEarlyCall((client) => client.call(flaky(2).call))).get('early')).toBe('ok');
  });

  it("let the caller's abort end a handle's wait", async () => {
    const order = [];
    const early = (pipelines) => {
      const controller = new AbortController();
      const call = pipelines
        .get('patient')
        .execute(() => order.push('ran'), { signal: controller.signal });
      controller.abort('left');
      return call.catch((reason) => order.push(reason));
    };
    await compileModule({
      imports: [
        ResilienceModule.forRoot(),
        ResilienceModule.forFeatureAsync({
          useFactory: async () => (await flush(), order.push('options'), options),
        }),
      ],
      providers: [{ provide: 'early', inject: [PipelineProvider], useFactory: early }],
    });
    await flush();
    expect(order).toEqual(['left', 'options']);
  });

  it("let the caller's abort end a method's wait", async () => {
    const order = [];
    await withEarlyCall(
      (client) => {
        const controller = new AbortController();
        const call = client
          .call(() => order.push('ran'), controller.signal)
          .catch((reason) => order.push(reason));
        controller.abort('left');
        return call;
      },
      async () => (await flush(), order.push('options'), options),
    );
    expect(order).toEqual(['left', 'options']);
  });
});

describe('a lazily loaded module', () => {
  const load = (app, metadata) => {
    @Module(metadata)
    class Lazy {}
    return app.get(LazyModuleLoader).load(() => Lazy);
  };
  class Wrong {
    @Resilient('missing') async call() {}
  }
  class AlsoWrong extends Wrong {}

  it('is not waited for once its options factory has failed', async () => {
    const app = await start(options);
    const useFactory = async () => {
      await flush();
      throw new Error('no settings');
    };
    await expect(
      load(app, {
        imports: [ResilienceModule.forFeatureAsync({ useFactory })],
        providers: [Client],
      }),
    ).rejects.toThrow('no settings');
    expect(() => app.get(PipelineProvider).get('missing')).toThrow(/unknown pipeline/);
    expect(await mistakes(load(app, { providers: [Wrong] }))).toMatch(/missing/);
  });

  it("uses the root's pipelines", async () => {
    const lazy = await load(await start(options), { providers: [Client] });
    await expect(lazy.get(Client).call(flaky(2).call)).resolves.toBe('ok');
  });

  it.each([
    ['forFeature', () => ResilienceModule.forFeature(options)],
    ['forFeatureAsync', () => ResilienceModule.forFeatureAsync({ useFactory: later })],
  ])('brings its own through %s', async (_, feature) => {
    const lazy = await load(await start({}), { imports: [feature()], providers: [Client] });
    await expect(lazy.get(Client).call(flaky(2).call)).resolves.toBe('ok');
  });

  it.each([
    ['decorators', () => ({ providers: [Wrong, AlsoWrong] })],
    [
      'definitions',
      () => ({
        imports: [ResilienceModule.forFeature({ pipelines: { p: { extends: 'missing' } } })],
      }),
    ],
    [
      'decorators beside async definitions',
      () => ({
        imports: [
          ResilienceModule.forFeatureAsync({ useFactory: async () => (await flush(), {}) }),
        ],
        providers: [Wrong],
      }),
    ],
  ])('fails to load for mistakes in its %s, and spoils no later one', async (_, metadata) => {
    const app = await start(options);
    expect(await mistakes(load(app, metadata()))).toMatch(/missing/);
    const lazy = await load(app, { providers: [Client] });
    await expect(lazy.get(Client).call(flaky(2).call)).resolves.toBe('ok');
  });
});

describe('the injectables', () => {
  it('look pipelines up by name', async () => {
    const pipelines = (await compile(options, [Client])).get(PipelineProvider);
    expect(pipelines.list()).toEqual(['patient']);
    expect(pipelines.tryGet('patient')).toBe(pipelines.get('patient'));
    expect(pipelines.tryGet('toString')).toBeUndefined();
    expect(() => pipelines.get('patinet')).toThrow(/did you mean.*patient/);
  });

  it('isolate and close one circuit, and not that of a pipeline which extends it', async () => {
    const clock = new FakeClock();
    const app = await start({
      clock,
      pipelines: { a: { circuitBreaker: tripAtOnce }, b: { extends: 'a' }, none: {} },
    });
    const [control, a, b] = [
      app.get(ResilienceControl),
      ...['a', 'b'].map((name) => app.get(PipelineProvider).get(name)),
    ];
    await control.isolate('a');
    await clock.advance(3_600_000);
    await expect(a.execute(() => 1)).rejects.toBeInstanceOf(IsolatedCircuitError);
    expect([a.circuitState, b.circuitState]).toEqual(['isolated', 'closed']);
    await control.close('a');
    await expect(a.execute(() => 1)).resolves.toBe(1);
    expect(await mistakes(control.isolate('none'))).toMatch(/no circuitBreaker/);
    expect(await mistakes(control.close('nope'))).toMatch(/unknown pipeline/);
  });

  it('stream events, log subscribers that throw, and complete at shutdown', async () => {
    const app = await start(options, [Client]);
    const retries = app
      .get(ResilienceEvents)
      .events$.pipe(filter(({ name }) => name === 'OnRetry'));
    const seen = [];
    retries.subscribe(() => {
      throw new Error('threw');
    });
    retries.subscribe(() => Promise.reject(new Error('rejected')));
    retries.subscribe({ next: (event) => seen.push(event), complete: () => seen.push('complete') });
    await expect(app.get(Client).call(flaky(1).call)).resolves.toBe('ok');
    await app.close();
    expect(seen).toMatchObject([
      { pipeline: 'patient', strategy: 'Retry', operationKey: 'Client.call', severity: 'Warning' },
      'complete',
    ]);
    expect(
      ourLogs()
        .map(({ message }) => message)
        .join(),
    ).toMatch(/threw.*rejected/s);
  });
});

describe('closing the application', () => {
  it.each([
    ['after init()', start],
    ['that was only compiled', compile],
  ])('%s ends its backoff waits with their last outcome, and no others', async (_, boot) => {
    const [clock, otherClock] = [new FakeClock(), new FakeClock()];
    const pipelines = { patient: { retry: { delay: '1m' } } };
    const app = await boot({ clock, pipelines }, [Client]);
    const other = await boot({ clock: otherClock, pipelines }, [Client]);
    const dependency = flaky();
    const error = app
      .get(Client)
      .call(dependency.call)
      .catch((error) => error);
    const otherCall = other.get(Client).call(flaky(1).call);
    await flush();
    await app.close();
    expect([(await error).message, dependency.calls, clock.pendingTimers]).toEqual(['down', 1, 0]);
    await otherClock.advance(60_000);
    await expect(otherCall).resolves.toBe('ok');
  });
});
