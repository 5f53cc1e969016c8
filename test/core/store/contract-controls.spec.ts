import { LazyModuleLoader } from '@nestjs/core';
import {
  PipelineProvider,
  ResilienceControl,
  ResilienceEvents,
  ResilienceModule,
} from 'nestjs-resilience-pipelines';
import { mistakes, ourLogs, strategiesOf, tripAtOnce } from '../../support/nest.js';
import { eachStore } from '../../support/stores.js';
import { succeeds, until } from '../../support/until.js';

const payments = { retry: { maxRetryAttempts: 0 }, circuitBreaker: tripAtOnce, timeout: '2s' };
const always = { injectionRate: 1, outcome: { result: 'chaos' } };
const lines = (text) => ourLogs().filter(({ message }) => message.includes(text));

eachStore('controls', ({ replica }) => {
  async function join(options = {}) {
    const app = await replica({
      pipelines: { payments, mail: { timeout: '1s' } },
      chaos: { enabled: true },
      ...options,
    });
    const pipeline = (name = 'payments') => app.get(PipelineProvider).get(name);
    return {
      app,
      pipeline,
      control: app.get(ResilienceControl),
      state: (name?) => pipeline(name).circuitState,
      call: (name?) => pipeline(name).execute(() => 'ok'),
      options: (kind, name = 'payments') =>
        strategiesOf(app, name).find((it) => it.kind === kind)?.options,
    };
  }

  /** Once a later change has arrived, so has all that went before it. */
  let marks = 10_000;
  async function catchUp(from, to) {
    const timeout = ++marks;
    await from.control.update('mail', { timeout });
    await until(() => to.options('timeout', 'mail').timeout === timeout);
  }

  it('isolates every replica, and a later one before it serves, until any of them closes', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.isolate('payments');
    expect(a.state()).toBe('isolated');
    await until(() => b.state() === 'isolated');
    const late = await join();
    await expect(late.call()).rejects.toMatchObject({ code: 'CIRCUIT_ISOLATED' });

    await late.control.close('payments');
    expect(late.state()).toBe('closed');
    await until(() => a.state() === 'closed' && b.state() === 'closed');
    expect(await (await join()).call()).toBe('ok');
  });

  it('isolates a later replica before its providers are initialised', async () => {
    await (await join()).control.isolate('payments');
    let seen;
    const useFactory = (provider) => ({
      onModuleInit: () => (seen = provider.get('payments').circuitState),
    });
    await replica({ pipelines: { payments } }, [
      { provide: 'warm-up', inject: [PipelineProvider], useFactory },
    ]);
    expect(seen).toBe('isolated');
  });

  it('closes a circuit that has opened on another replica, and only once', async () => {
    const [a, b] = [await join(), await join()];
    const trip = () => b.pipeline().executeOutcome(() => Promise.reject(new Error('down')));
    await trip();
    await a.control.close('payments');
    await until(() => b.state() === 'closed');
    await trip();
    await catchUp(a, b);
    expect(b.state()).toBe('open');
  });

  it('ends the isolation of a borrowed breaker under either name', async () => {
    const pipelines = { payments, reports: (builder) => builder.addPipeline('payments') };
    const a = await join({ pipelines });
    await a.control.isolate('reports');
    expect((await join({ pipelines })).state()).toBe('isolated');
    await a.control.close('payments');
    expect([a.state('reports'), (await join({ pipelines })).state()]).toEqual(['closed', 'closed']);
  });

  it('follows the order of calls that were not awaited', async () => {
    const a = await join();
    await Promise.all([a.control.isolate('payments'), a.control.close('payments')]);
    expect([a.state(), (await join()).state()]).toEqual(['closed', 'closed']);
    await Promise.all([a.control.close('payments'), a.control.isolate('payments')]);
    expect([a.state(), (await join()).state()]).toEqual(['isolated', 'isolated']);
  });

  it('keeps every one of several concurrent updates, and all replicas agree', async () => {
    const fleet = [await join(), await join(), await join()];
    const patches = [{ maxRetryAttempts: 7 }, { maxDelay: 900 }, { useJitter: true }];
    await Promise.all(
      fleet.map(({ control }, index) =>
        control.update('payments', { retry: patches[index], timeout: 100 + index }),
      ),
    );
    const late = await join();
    expect(late.options('retry')).toMatchObject(Object.assign({}, ...patches));
    const { timeout } = late.options('timeout');
    for (const it of fleet) {
      await until(
        succeeds(() => expect(it.options('retry')).toMatchObject(Object.assign({}, ...patches))),
      );
      expect(it.options('timeout').timeout).toBe(timeout);
    }
  });

  it('resets updates and chaos everywhere, and leaves an isolation', async () => {
    const [a, b] = [await join(), await join()];
    await a.control.update('payments', { timeout: '9s' });
    await a.control.setChaos('payments', always);
    await a.control.isolate('payments');
    await b.control.reset('payments');
    await until(() => a.options('timeout').timeout === 2000);
    for (const it of [a, b, await join()]) {
      expect(it.options('timeout').timeout).toBe(2000);
      expect([it.options('chaos'), it.state()]).toEqual([undefined, 'isolated']);
    }
  });

  it('sets and stops chaos everywhere, and resumes only what is configured', async () => {
    const options = { pipelines: { payments, mail: { chaos: always } } };
    const [a, b] = [await join(options), await join(options)];
    await a.control.setChaos('payments', always);
    await until(async () => (await b.call()) === 'chaos');
    await b.control.stopChaos();
    await until(async () => (await a.call()) === 'ok');
    const late = await join(options);
    expect([await late.call(), await late.call('mail')]).toEqual(['ok', 'ok']);
    await a.control.resumeChaos();
    for (const it of [a, b, late, await join(options)]) {
      await until(async () => (await it.call('mail')) === 'chaos');
      expect(await it.call()).toBe('ok');
    }
  });

  it('ends one experiment everywhere, and leaves updates and other chaos', async () => {
    const [a, b] = [await join(), await join()];
    const ends = [];
    a.app
      .get(ResilienceEvents)
      .events$.subscribe((it) => it.name === 'OnChaosEnded' && ends.push(it));
    await a.control.update('payments', { timeout: '9s' });
    for (const name of ['payments', 'mail']) await a.control.setChaos(name, always);
    await b.control.endChaos('payments');
    await until(() => ends.length > 0);

    expect(ends).toMatchObject([{ pipeline: 'payments', reason: 'stopped' }]);
    for (const it of [a, b, await join()]) {
      expect([await it.call(), await it.call('mail')]).toEqual(['ok', 'chaos']);
      expect(it.options('timeout').timeout).toBe(9000);
    }
    expect(await mistakes(a.control.endChaos('paymnts'))).toContain('did you mean');
  });

  it("ends chaos by the store's clock, also after the replica that set it has gone", async () => {
    const a = await join();
    await a.control.setChaos('payments', always, { duration: '1h' });
    await a.control.setChaos('mail', always, { duration: '200ms' });
    await a.app.close();
    const b = await join();
    await until(async () => (await b.call('mail')) === 'ok');
    const late = await join();
    expect([await late.call('mail'), await late.call()]).toEqual(['ok', 'chaos']);
  });

  it('carries Infinity, and values that look like its encoding', async () => {
    const value = { $: 'Infinity', $$a: [-Infinity, null, 'é 😀\n\ud800'], b: { $: 1 } };
    const a = await join();
    await a.control.update('payments', { timeout: Infinity, fallback: { value } });
    const late = await join();
    expect(late.options('timeout').timeout).toBe(Infinity);
    expect(await late.pipeline().execute(() => Promise.reject(new Error('down')))).toEqual(value);
  });

  const cycle: any = {};
  cycle.self = cycle;
  it.each([
    [{ retry: { onRetry: () => {} } }, 'retry.onRetry: a function'],
    [{ retry: { shouldHandle: [503, TypeError] } }, 'retry.shouldHandle[1]: a function or class'],
    [{ fallback: { value: { at: new Date() } } }, 'fallback.value.at: an instance of a class'],
    [{ fallback: { value: 1n } }, 'fallback.value: a bigint'],
    [{ fallback: { value: cycle } }, 'fallback.value.self: a cycle'],
    [{ retry: { maxRetry: 1 } }, 'retry.maxRetry: unknown option'],
  ])('refuses patch %# with its path, and stores nothing', async (patch, expected) => {
    const a = await join();
    expect(await mistakes(a.control.update('payments', { ...patch, timeout: '9s' }))).toContain(
      `pipelines.payments.${expected}`,
    );
    for (const it of [a, await join()]) expect(it.options('timeout').timeout).toBe(2000);
  });

  it('refuses chaos that is not data, an unknown pipeline and one with no breaker', async () => {
    const { control } = await join();
    expect(await mistakes(control.setChaos('mail', { fault: () => new Error() }))).toContain(
      'pipelines.mail.chaos.fault: a function',
    );
    expect(await mistakes(control.reset('nope'))).toContain('unknown pipeline');
    expect(await mistakes(control.isolate('mail'))).toContain('has no circuitBreaker');
  });

  it('injects nothing where the gate forbids it, says so once, and applies the rest', async () => {
    const a = await join();
    await a.control.setChaos('payments', always);
    const b = await join({ chaos: { enabled: false } });
    await catchUp(a, b);
    expect([await a.call(), await b.call()]).toEqual(['chaos', 'ok']);
    expect(lines('since chaos is off')).toHaveLength(1);
  });

  it('starts without a controlled pipeline, says so once, and applies it when it is loaded', async () => {
    const a = await join();
    await a.control.isolate('payments');
    await a.control.update('payments', { timeout: '9s' });
    const b = await join({ pipelines: { mail: { timeout: '1s' } } });
    await catchUp(a, b);
    expect(
      lines('no such pipeline')
        .map(({ message }) => message.split(' ')[2])
        .sort(),
    ).toEqual(['isolate', 'update']);

    class Lazy {}
    const imports = [ResilienceModule.forFeature({ pipelines: { payments } } as any)];
    await b.app.get(LazyModuleLoader).load(() => ({ module: Lazy, imports }));
    expect([b.state(), b.options('timeout').timeout]).toEqual(['isolated', 9000]);
  });

  it('lets a replica without the pipeline take back what stands for it', async () => {
    const a = await join();
    await a.control.isolate('payments');
    await a.control.update('payments', { timeout: '9s' });
    const { control } = await join({ pipelines: {} });
    await control.close('payments');
    await control.reset('payments');
    await until(() => a.state() === 'closed' && a.options('timeout').timeout === 2000);
  });

  it('starts with a stored patch that is invalid for it, reports it once, and applies the rest', async () => {
    const a = await join();
    await a.control.update('payments', { timeout: '9s' });
    await a.control.update('mail', { timeout: '7s' });
    await a.control.isolate('payments');
    const b = await join({
      pipelines: { payments: { ...payments, totalTimeout: '5s' }, mail: { timeout: '1s' } },
    });
    expect([b.options('timeout').timeout, b.options('timeout', 'mail').timeout]).toEqual([
      2000, 7000,
    ]);
    expect(b.state()).toBe('isolated');
    const failures = [];
    b.app
      .get(ResilienceEvents)
      .events$.subscribe((it) => it.name === 'ReloadFailed' && failures.push(it));
    await catchUp(a, b);
    expect(lines('the store: pipelines.payments')).toHaveLength(1);
    expect(failures).toEqual([]);

    await a.control.update('payments', { timeout: '8s' });
    await until(() => failures.length === 1);
    await a.control.update('payments', { timeout: '4s' });
    await until(() => b.options('timeout').timeout === 4000);
  });
});
