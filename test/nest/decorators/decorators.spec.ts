import { applyDecorators } from '@nestjs/common';
import {
  BrokenCircuitError,
  CallContext,
  CircuitBreaker,
  Fallback,
  IsolatedCircuitError,
  PipelineProvider,
  ResilienceControl,
  Resilient,
  Retry,
  Signal,
  Timeout,
  TimeoutRejectedError,
  TotalTimeout,
} from 'nestjs-resilience-pipelines';
import { FakeClock } from '../../support/clock.js';
import {
  compile,
  flaky,
  kindsOf,
  mistakes,
  never,
  start,
  strategiesOf,
  tripAtOnce,
  twice,
} from '../../support/nest.js';

describe('a decorator with a name', () => {
  class Payments {
    @Resilient('payments') async charge(work) {
      return work();
    }
    @CircuitBreaker('payments') async status(work) {
      return work();
    }
    @Retry('payments') async refund(work) {
      return work();
    }
  }
  const pipelines = { payments: { retry: twice, circuitBreaker: { consecutiveFailures: 3 } } };

  it('runs the whole pipeline, and shares its circuit with single decorators', async () => {
    const payments = (await start({ pipelines }, [Payments])).get(Payments);
    const dependency = flaky();
    await expect(payments.charge(dependency.call)).rejects.toThrow('down');
    await expect(payments.status(dependency.call)).rejects.toBeInstanceOf(BrokenCircuitError);
    expect(dependency.calls).toBe(3);
  });

  it('takes only the strategy that it stands for', async () => {
    const app = await start({ pipelines }, [Payments]);
    const dependency = flaky(1);
    await expect(app.get(Payments).status(dependency.call)).rejects.toThrow('down');
    await app.get(ResilienceControl).isolate('payments');
    await expect(app.get(Payments).refund(flaky(2).call)).resolves.toBe('ok');
  });

  it('fails start-up when the pipeline has none of that kind, or several, and says what it has', async () => {
    const message = await mistakes(
      compile({ pipelines: { payments: (b) => b.addRetry().addTimeout('1s').addRetry() } }, [
        Payments,
      ]),
    );
    expect(message).toMatch(/Payments\.status.*no circuitBreaker; it has retry, timeout, retry/);
    expect(message).toMatch(/Payments\.refund.*2 of kind retry/);
  });

  it('reads a string as a duration or a name on the two timeouts', async () => {
    class Slow {
      @Timeout('500ms') async inline() {
        return never();
      }
      @TotalTimeout('1.5s') async total() {
        return never();
      }
      @Timeout('slow') async named() {
        return never();
      }
    }
    const clock = new FakeClock();
    const slow = (await start({ clock, pipelines: { slow: { timeout: '2s' } } }, [Slow])).get(Slow);
    const errors = Promise.all(
      [slow.inline(), slow.total(), slow.named()].map((call) => call.catch((error) => error)),
    );
    await clock.advance(2000);
    expect(await errors).toMatchObject([
      { timeout: 500, pipeline: 'Slow.inline' },
      { timeout: 1500, pipeline: 'Slow.total' },
      { timeout: 2000, pipeline: 'slow' },
    ]);
  });
});

describe('inline options', () => {
  it('make a pipeline that is listed and controllable, with state per concrete class', async () => {
    class Base {
      @CircuitBreaker(tripAtOnce) async call() {
        return 'ok';
      }
    }
    class Left extends Base {}
    class Right extends Base {}
    const app = await start({}, [Left, Right]);
    expect(app.get(PipelineProvider).list()).toEqual(['Left.call', 'Right.call']);
    await app.get(ResilienceControl).isolate('Left.call');
    await expect(app.get(Left).call()).rejects.toBeInstanceOf(IsolatedCircuitError);
    await expect(app.get(Right).call()).resolves.toBe('ok');
  });

  it('put the module in front where two classes share a name', async () => {
    const moduleWithClient = (module) => {
      class Client {
        @Retry(twice) async call() {}
      }
      return { module, providers: [Client] };
    };
    const app = await start(
      {},
      [],
      [moduleWithClient(class Shop {}), moduleWithClient(class Bank {})],
    );
    expect(app.get(PipelineProvider).list().sort()).toEqual([
      'Bank.Client.call',
      'Shop.Client.call',
    ]);
  });

  it('can extend a named pipeline', async () => {
    class Service {
      @Resilient({ extends: 'base', timeout: '1s' }) async call() {}
    }
    const app = await start({ pipelines: { base: { retry: twice } } }, [Service]);
    expect(kindsOf(app, 'Service.call')).toEqual(['retry', 'timeout']);
  });
});

describe('stacked decorators', () => {
  const decorators = { R: Retry(twice), B: CircuitBreaker(), F: Fallback({ value: 'stale' }) };

  it.each(['RBF', 'RFB', 'BRF', 'BFR', 'FRB', 'FBR'])(
    'make one pipeline in the standard order when written %s',
    async (order) => {
      const dependency = flaky(2);
      class Service {
        @applyDecorators(...[...order].map((letter) => decorators[letter]))
        async call() {
          return dependency.call();
        }
      }
      const app = await start({}, [Service]);
      await expect(app.get(Service).call()).resolves.toBe('ok');
      expect(dependency.calls).toBe(3);
      expect(kindsOf(app, 'Service.call')).toEqual(['fallback', 'retry', 'circuitBreaker']);
    },
  );

  it('add to and replace in an object definition, whose other strategies keep their state', async () => {
    class Service {
      @Timeout('1s') @Resilient('base') @Retry(twice) async call(work) {
        return work();
      }
    }
    const app = await start(
      { pipelines: { base: { circuitBreaker: tripAtOnce, timeout: '5s' } } },
      [Service],
    );
    expect(strategiesOf(app, 'Service.call')).toMatchObject([
      { kind: 'retry' },
      { kind: 'circuitBreaker' },
      { kind: 'timeout', options: { timeout: 1000 } },
    ]);
    expect(strategiesOf(app, 'base')[1].options.timeout).toBe(5000);
    await expect(app.get(Service).call(flaky().call)).rejects.toThrow();
    expect(app.get(PipelineProvider).get('base').circuitState).toBe('open');
  });

  it('go around a named builder definition', async () => {
    class Service {
      @Resilient('built') @Timeout('1m') async call() {}
    }
    const app = await start({ pipelines: { built: (b) => b.addRetry().addTimeout('1s') } }, [
      Service,
    ]);
    expect(kindsOf(app, 'Service.call')).toEqual(['timeout', 'retry', 'timeout']);
  });

  it("leave an inline builder's circuit as it is when more classes arrive", async () => {
    class Service {
      @Timeout('1s') @Resilient((b) => b.addCircuitBreaker(tripAtOnce)) async call() {
        throw new Error('down');
      }
    }
    const app = await start({}, [Service]);
    await expect(app.get(Service).call()).rejects.toThrow('down');
    app.get(PipelineProvider).bind(new (class Late extends Service {})());
    await expect(app.get(Service).call()).rejects.toBeInstanceOf(BrokenCircuitError);
  });

  it('go around an inline builder definition', async () => {
    const dependency = flaky();
    class Service {
      @Resilient((b) => b.addRetry(twice).addTimeout('1s'))
      @Retry('outer')
      @Fallback({ value: 'stale' })
      async call() {
        return dependency.call();
      }
    }
    const app = await start({ pipelines: { outer: { retry: twice } } }, [Service]);
    expect(kindsOf(app, 'Service.call')).toEqual(['fallback', 'retry', 'retry', 'timeout']);
    await expect(app.get(Service).call()).resolves.toBe('stale');
    expect(dependency.calls).toBe(9);
  });
});

describe('parameters', () => {
  class Service {
    @Retry(twice)
    @Timeout('1s')
    async call(work, @Signal() signal?, @CallContext() context?) {
      return work(signal, context);
    }

    @Fallback({ method: 'cached' }) async price(_id: string) {
      throw new Error('down');
    }
    async cached(id: string) {
      return [this, id];
    }
  }

  it('gives each attempt its own signal and context', async () => {
    const clock = new FakeClock();
    const service = (await start({ clock }, [Service])).get(Service);
    const seen = [];
    const result = service.call((signal, { attemptNumber, operationKey }) => {
      seen.push({ signal, attemptNumber, operationKey });
      return attemptNumber === 0 ? never() : 'ok';
    });
    await clock.advance(1000);
    await expect(result).resolves.toBe('ok');
    expect(seen[0].signal.reason).toBeInstanceOf(TimeoutRejectedError);
    expect(seen[1]).toMatchObject({ attemptNumber: 1, operationKey: 'Service.call' });
    expect(seen[1].signal.aborted).toBe(false);
  });

  it("takes a signal that the caller passes as the caller's abort", async () => {
    const service = (await start({}, [Service])).get(Service);
    const controller = new AbortController();
    const signals = [];
    const result = service.call((signal) => (signals.push(signal), never()), controller.signal);
    controller.abort('left');
    await expect(result).rejects.toBe('left');
    expect(signals.map(({ reason }) => reason)).toEqual(['left']);
  });

  it("calls a fallback method on the same instance with the call's arguments", async () => {
    const service = (await start({}, [Service])).get(Service);
    const [instance, id] = await service.price('a');
    expect(instance).toBe(service);
    expect(id).toBe('a');
  });
});
