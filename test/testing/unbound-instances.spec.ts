import { Injectable } from '@nestjs/common';
import {
  BrokenCircuitError,
  CallContext,
  CircuitBreaker,
  type ResilienceContext,
  Resilient,
  Retry,
  Signal,
} from 'nestjs-resilience-pipelines';
import {
  bypassUnboundInstances,
  ResilienceTestingModule,
  resetUnboundInstances,
} from 'nestjs-resilience-pipelines/testing';
import { firstValueFrom, from, Observable } from 'rxjs';
import {
  compile,
  compileModule,
  flaky,
  testingModule,
  tripAtOnce,
  twice,
} from '../support/nest.js';

class Gateway {
  call: () => Promise<string>;
}

@Injectable()
class Payments {
  constructor(private readonly gateway: Gateway) {}

  @Resilient('payments')
  async charge() {
    return this.gateway.call();
  }

  @Retry('payments')
  async inspect(
    id: string,
    @Signal() signal?: AbortSignal,
    @CallContext() context?: ResilienceContext,
  ) {
    return { id, signal, context };
  }

  @CircuitBreaker(tripAtOnce)
  async promised() {
    return this.gateway.call();
  }

  @CircuitBreaker(tripAtOnce)
  observed(): Observable<string> {
    return from(this.gateway.call());
  }

  @CircuitBreaker(tripAtOnce)
  async *iterated() {
    yield this.gateway.call();
  }
}

const gateway = (failures) => ({ provide: Gateway, useValue: flaky(failures) });

beforeEach(resetUnboundInstances);
afterEach(() => bypassUnboundInstances(false));

it('names the testing module when a generated spec calls a decorated method', async () => {
  const providers = [Payments, gateway(0)];
  const generated = await compileModule({ providers });
  const mended = await compileModule({ imports: [ResilienceTestingModule], providers });

  await expect(generated.get(Payments).charge()).rejects.toThrow(
    /add ResilienceTestingModule to the testing module's imports.*bypassUnboundInstances\(\)/,
  );
  expect(await mended.get(Payments).charge()).toBe('ok');
});

describe.each([
  ['a Promise', (payments: Payments) => payments.promised()],
  ['an Observable', (payments: Payments) => firstValueFrom(payments.observed())],
  ['an async generator', async (payments: Payments) => (await payments.iterated().next()).value],
])('an unbound method that returns %s', (_, call) => {
  it('shares its circuit with other instances until it is reset', async () => {
    await expect(call(new Payments(flaky()))).rejects.toThrow('down');
    await expect(call(new Payments(flaky(0)))).rejects.toThrow(BrokenCircuitError);

    resetUnboundInstances();

    expect(await call(new Payments(flaky(0)))).toBe('ok');
  });

  it('has no circuit when bypassed', async () => {
    bypassUnboundInstances();
    const payments = new Payments(flaky(1));

    await expect(call(payments)).rejects.toThrow('down');
    expect(await call(payments)).toBe('ok');
  });
});

describe('bypassing unbound instances', () => {
  beforeEach(() => bypassUnboundInstances());

  it('fills a signal and a context', async () => {
    const { id, signal, context } = await new Payments(flaky()).inspect('a');

    expect(id).toBe('a');
    expect(signal.aborted).toBe(false);
    expect(context.signal).toBe(signal);
    expect(context).toMatchObject({
      args: ['a'],
      attemptNumber: 0,
      operationKey: 'Payments.inspect',
    });
  });

  it("hands on the caller's signal", async () => {
    const given = AbortSignal.abort();
    const { signal, context } = await new Payments(flaky()).inspect('a', given);

    expect(signal).toBe(given);
    expect(context.signal).toBe(given);
  });

  it('covers a provider whose dependencies are mocked automatically', async () => {
    const app = await testingModule({ providers: [Payments] })
      .useMocker(() => flaky(0))
      .compile();

    expect(await app.get(Payments).charge()).toBe('ok');
  });

  it("leaves an application's instances protected", async () => {
    const app = await compile({ pipelines: { payments: { retry: twice } } }, [
      Payments,
      gateway(2),
    ]);

    expect(await app.get(Payments).charge()).toBe('ok');
  });

  it('outlasts a reset, and ends when it is turned off', async () => {
    resetUnboundInstances();
    expect(await new Payments(flaky(0)).charge()).toBe('ok');

    bypassUnboundInstances(false);
    await expect(new Payments(flaky(0)).charge()).rejects.toThrow(
      'not connected to a Nest application',
    );
  });
});
