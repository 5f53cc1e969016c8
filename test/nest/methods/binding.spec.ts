import { Inject, Injectable, Scope, SetMetadata } from '@nestjs/common';
import {
  BrokenCircuitError,
  CircuitBreaker,
  PipelineProvider,
  Resilient,
  Retry,
  Timeout,
} from 'nestjs-resilience-pipelines';
import { FakeClock } from '../../support/clock.js';
import {
  closeAfterTest,
  compile,
  compileModule,
  flaky,
  mistakes,
  never,
  start,
  testingModule,
  tripAtOnce,
  twice,
} from '../../support/nest.js';

const options = { pipelines: { patient: { retry: twice } } };

class Client {
  @Resilient('patient') async named(work) {
    return work();
  }
  @Retry(twice) async inline(work) {
    return work();
  }
  viaSelf(work) {
    return this.named(work);
  }
}

describe('an instance that Nest constructs', () => {
  it.each(['DEFAULT', 'REQUEST', 'TRANSIENT'])(
    'is protected in %s scope, before init()',
    async (scope) => {
      @Injectable({ scope: Scope[scope] })
      class Scoped extends Client {}
      const client = await (await compile(options, [Scoped])).resolve(Scoped);
      await expect(client.named(flaky(2).call)).resolves.toBe('ok');
      await expect(client.viaSelf(flaky(2).call)).resolves.toBe('ok');
    },
  );

  it('is protected in onModuleInit, also when a factory made it', async () => {
    class Warm extends Client {
      async onModuleInit() {
        this.result = await this.named(flaky(2).call);
      }
    }
    const app = await start(options, [Warm, { provide: 'made', useFactory: () => new Warm() }]);
    expect([app.get(Warm).result, app.get('made').result]).toEqual(['ok', 'ok']);
  });

  it('keeps its own injected properties and shows nothing of ours', async () => {
    class Configured extends Client {
      @Inject('url') url;
    }
    const client = (await compile(options, [Configured, { provide: 'url', useValue: 'u' }])).get(
      Configured,
    );
    expect({ ...client }).toStrictEqual({ url: 'u' });
    await expect(client.named(flaky(2).call)).resolves.toBe('ok');
  });

  it('may freeze itself', async () => {
    class Frozen extends Client {
      constructor() {
        super();
        Object.freeze(this);
      }
    }
    await expect((await compile(options, [Frozen])).get(Frozen).named(flaky(2).call)).resolves.toBe(
      'ok',
    );
  });

  it("keeps the method's name, length, this and metadata", async () => {
    class Service {
      @SetMetadata('above', 1)
      @Retry()
      @Timeout('1s')
      @SetMetadata('below', 2)
      async call(_a, _b) {
        return this;
      }
    }
    const service = (await compile({}, [Service])).get(Service);
    expect([service.call.name, service.call.length]).toEqual(['call', 2]);
    expect(['above', 'below'].map((key) => Reflect.getMetadata(key, service.call))).toEqual([1, 2]);
    expect(await service.call(1, 2)).toBe(service);
  });

  it('shares one circuit among a thousand request-scoped instances, and leaves no timer', async () => {
    const dependency = flaky();
    @Injectable({ scope: Scope.REQUEST })
    class PerRequest {
      @CircuitBreaker({ consecutiveFailures: 5 }) @Timeout('1s') async call() {
        return dependency.call();
      }
    }
    const clock = new FakeClock();
    const app = await start({ clock }, [PerRequest]);
    const instances = [];
    for (let i = 0; i < 1000; i++) {
      const instance = await app.resolve(PerRequest);
      instances.push(new WeakRef(instance));
      await expect(instance.call()).rejects.toThrow(i < 5 ? 'down' : BrokenCircuitError);
    }
    await clock.advance(0);
    globalThis.gc();
    expect(instances.filter((instance) => instance.deref()).length).toBeLessThan(10);
    await app.close();
    expect([dependency.calls, clock.pendingTimers]).toEqual([5, 0]);
  });

  it('shares nothing with its twin in another application', async () => {
    class Service {
      @CircuitBreaker(tripAtOnce) async inline(work) {
        return work();
      }
      @Resilient('p') async named(work) {
        return work();
      }
    }
    const boot = async () =>
      (await start({ pipelines: { p: { circuitBreaker: tripAtOnce } } }, [Service])).get(Service);
    const [first, second] = [await boot(), await boot()];
    for (const method of ['inline', 'named']) {
      await expect(first[method](flaky().call)).rejects.toThrow('down');
      await expect(first[method](flaky(0).call)).rejects.toBeInstanceOf(BrokenCircuitError);
      await expect(second[method](flaky(0).call)).resolves.toBe('ok');
    }
  });
});

describe('an override that calls super', () => {
  class Plain extends Client {
    async named(work) {
      return super.named(work);
    }
  }
  class Same extends Client {
    @Resilient('patient') async named(work) {
      return super.named(work);
    }
  }
  class OtherKind extends Client {
    @Timeout('1s') async named(work) {
      return super.named(work);
    }
  }
  class Third extends Same {
    @Retry(twice) async named(work) {
      return super.named(work);
    }
  }

  it.each([Plain, Same, OtherKind, Third])('runs the retry once in %p', async (type) => {
    const dependency = flaky();
    await expect((await start(options, [type])).get(type).named(dependency.call)).rejects.toThrow(
      'down',
    );
    expect(dependency.calls).toBe(3);
  });

  it('keeps the inherited strategies of other kinds', async () => {
    class Base {
      @Timeout('1s') async call() {
        return never();
      }
    }
    class Child extends Base {
      @Retry({ maxRetryAttempts: 0 }) async call() {
        return super.call();
      }
    }
    const clock = new FakeClock();
    const error = (await start({ clock }, [Child]))
      .get(Child)
      .call()
      .catch((error) => error);
    await clock.advance(1000);
    expect(await error).toMatchObject({ code: 'TIMEOUT' });
  });
});

describe('an instance that Nest does not construct', () => {
  async function expectUnbound(client) {
    const dependency = flaky(2);
    expect(await mistakes(client.named(dependency.call))).toMatch(
      /\.named.*patient.*PipelineProvider\.bind/,
    );
    expect(dependency.calls).toBe(0);
    await expect(client.inline(dependency.call)).resolves.toBe('ok');
  }

  it('runs inline options, and refuses a name until it is bound', async () => {
    const client = new Client();
    await expectUnbound(client);
    expect((await start(options)).get(PipelineProvider).bind(client)).toBe(client);
    await expect(client.named(flaky(2).call)).resolves.toBe('ok');
  });

  it('is bound at init() when it comes from useFactory or useValue', async () => {
    const app = await compile(options, [
      { provide: 'made', useFactory: () => new Client() },
      { provide: 'given', useValue: new Client() },
    ]);
    await expectUnbound(app.get('made'));
    await app.init();
    for (const token of ['made', 'given'])
      await expect(app.get(token).named(flaky(2).call)).resolves.toBe('ok');
  });

  it('stays unbound when a request-scoped factory made it', async () => {
    const app = await start(options, [
      { provide: 'made', scope: Scope.REQUEST, useFactory: () => new Client() },
    ]);
    await expectUnbound(await app.resolve('made'));
  });

  it('is unbound without the module, subclasses too', async () => {
    @Injectable()
    class Child extends Client {}
    const app = await compileModule({ providers: [Client, Child] });
    await expectUnbound(app.get(Client));
    await expectUnbound(app.get(Child));
  });

  it('counts a binding from useMocker as none', async () => {
    const mock = new Proxy({}, { get: (_, key) => (key === 'then' ? undefined : () => {}) });
    const app = closeAfterTest(
      await testingModule({ providers: [Client] })
        .useMocker(() => mock)
        .compile(),
    );
    await expectUnbound(app.get(Client));
  });

  it('never runs unprotected when its inline options are wrong', async () => {
    class Wrong {
      @Retry({ maxRetry: 1 }) async call() {}
    }
    expect(await mistakes(new Wrong().call())).toMatch(/Wrong\.call\.retry\.maxRetry/);
  });

  it('leaves the application sound when bind() refuses it', async () => {
    class Wrong {
      @Resilient('missing') async call() {}
    }
    const pipelines = (await start(options)).get(PipelineProvider);
    expect(() => pipelines.bind(new Wrong())).toThrow(/unknown pipeline/);
    await expect(pipelines.bind(new Client()).named(flaky(2).call)).resolves.toBe('ok');
    expect(() => pipelines.bind(new Wrong())).toThrow(/unknown pipeline/);
  });
});
