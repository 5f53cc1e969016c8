import 'reflect-metadata';
import { jest } from '@jest/globals';
import { Injectable, NotFoundException } from '@nestjs/common';
import {
  Chaos,
  ChaosError,
  PipelineProvider,
  ResilienceControl,
  Resilient,
  Retry,
} from 'nestjs-resilience-pipelines';
import { hang, thrower } from '../support/calls.js';
import { fileWith, running, yaml } from '../support/config.js';
import { kindsOf, mistakes, ourLogs, start } from '../support/nest.js';

const always = { injectionRate: 1, fault: true };
const abortWhen = { failureRatio: 0.5, minimumThroughput: 4 };
const ok = () => 'ok';

async function allowed(pipelines, options = {}, providers = []) {
  const app = await running({ pipelines, chaos: { enabled: true }, ...options }, providers);
  /** Makes the calls one after another, and gives how many met a fault. */
  async function faults(calls: number, name = 'pay', work: () => unknown = ok) {
    let count = 0;
    for (let i = 0; i < calls; i++) {
      if ((await app.get(name).executeOutcome(work)).error instanceof ChaosError) count++;
    }
    return count;
  }
  return { ...app, faults, ended: () => app.events('OnChaosEnded') };
}

describe("an operator's rate", () => {
  /** Draws 0, 0.01, … 0.99 in turn, so that 100 calls give a rate exactly. */
  async function managed(rate, pipelines: object = { pay: {} }) {
    let draws = 0;
    const manager = { isEnabled: () => true, injectionRate: () => rate };
    const options = { chaos: { manager: 'manager' }, random: () => (draws++ % 100) / 100 };
    return allowed(pipelines, options, [{ provide: 'manager', useValue: manager }]);
  }

  it.each([
    ["caps the manager's", 0.5, { fault: true, injectionRate: 0.02 }, 2],
    ['does so for one kind', 0.5, { fault: { injectionRate: 0.03 } }, 3],
    ['does so when given as text', 0.5, { fault: true, injectionRate: '4%' }, 4],
    ['lets the manager lower it', 0.05, { fault: true, injectionRate: 0.5 }, 5],
    ['holds where the manager has no view', undefined, { fault: true, injectionRate: 0.06 }, 6],
    ['leaves the manager free if it is not given', 0.5, { fault: true }, 50],
  ])('%s', async (_, managersRate, chaos, expected) => {
    const { control, faults } = await managed(managersRate);
    await control.setChaos('pay', chaos);
    expect(await faults(100)).toBe(expected);
  });

  it("caps a kind's configured rate, an heir's and that of update, until reset", async () => {
    const pay = { chaos: { fault: { injectionRate: 0.3 } } };
    const heir = { extends: 'pay', chaos: { fault: { injectionRate: 0.4 } } };
    const { control, faults } = await managed(undefined, { pay, heir });
    await control.update('pay', { chaos: { injectionRate: 0.02 } });
    expect([await faults(100), await faults(100, 'heir')]).toEqual([2, 2]);
    await control.setChaos('pay', { injectionRate: 0.01 });
    expect([await faults(100), await faults(100, 'heir')]).toEqual([1, 1]);
    await control.reset('pay');
    expect([await faults(100), await faults(100, 'heir')]).toEqual([30, 40]);
  });
});

describe('chaos in a builder pipeline', () => {
  it('goes innermost, and leaves the other strategies their state', async () => {
    const recipe = jest.fn((it) => it.addCircuitBreaker().addRetry({ delay: 0 }));
    const { app, control, get, faults, events } = await allowed({ pay: recipe });
    await control.isolate('pay');
    await control.setChaos('pay', always);
    expect(kindsOf(app, 'pay')).toEqual(['circuitBreaker', 'retry', 'chaos']);
    expect(get('pay').circuitState).toBe('isolated');
    await control.close('pay');
    expect([await faults(1), events('OnRetry').length]).toEqual([1, 3]);

    await control.reset('pay');
    expect(kindsOf(app, 'pay')).toEqual(['circuitBreaker', 'retry']);
    expect(recipe).toHaveBeenCalledTimes(1);
  });

  it("is laid over the builder's own, where that stands", async () => {
    const pay = (it) => it.addChaos({ fault: true, injectionRate: 0 }).addTimeout('1s');
    const { app, control, faults, events } = await allowed({ pay, other: {} });
    await control.setChaos('pay', { injectionRate: 1 });
    expect([kindsOf(app, 'pay'), await faults(1)]).toEqual([['chaos', 'timeout'], 1]);
    await control.update('other', { timeout: '1s' });
    expect(events('OnReload').map((it) => it.pipeline)).toEqual(['pay', 'other']);
    await control.setChaos('pay', false);
    expect(kindsOf(app, 'pay')).toEqual(['timeout']);
  });

  it('may come from the file, and is checked like any other', async () => {
    const configFile = fileWith(yaml('pay: { chaos: { fault: true, injectionRate: 1 } }'));
    const { control, faults } = await allowed({ pay: (it) => it.addTimeout() }, { configFile });
    expect(await faults(1)).toBe(1);
    const error = await mistakes(control.setChaos('pay', { injectionRate: 2 }));
    expect(error).toContain('pipelines.pay.chaos.injectionRate');
  });
});

describe('abortWhen', () => {
  it('ends the chaos with the call that meets it, and cancels its expiry', async () => {
    const { control, faults, ended, clock } = await allowed({ pay: {} });
    await control.setChaos('pay', always, { duration: '1m', abortWhen });
    expect(await faults(10)).toBe(4);
    await control.setChaos('pay', always);
    await clock.advance('1m');
    expect(await faults(1)).toBe(1);
    expect(ended()).toMatchObject([{ pipeline: 'pay', reason: 'aborted', severity: 'Warning' }]);
  });

  it('goes by what callers get: not by faults that a retry or fallback hides', async () => {
    const retry = { maxRetryAttempts: 1, delay: 0 };
    const { control, faults, ended } = await allowed({
      pay: { retry },
      mail: { fallback: { value: 1 } },
    });
    const enabled = ({ context }) => context.attemptNumber === 0;
    await control.setChaos('pay', { ...always, enabled }, { abortWhen });
    await control.setChaos('mail', always, { abortWhen });
    expect([await faults(20), await faults(20, 'mail'), ended()]).toEqual([0, 0, []]);
  });

  it.each([
    ['a 503 response', () => new Response(null, { status: 503 }), 1],
    ['a real error', thrower(new Error('down')), 1],
    ['a 404', thrower(new NotFoundException()), 0],
  ])('judges %s as everything else does', async (_, work, aborts) => {
    const { control, faults, ended } = await allowed({ pay: {} });
    await control.setChaos('pay', { fault: true, injectionRate: 0 }, { abortWhen });
    await faults(10, 'pay', work);
    expect(ended()).toHaveLength(aborts);
  });

  it('counts calls that their callers abort', async () => {
    const { control, get, faults } = await allowed({ pay: {} });
    let enabled = false;
    await control.setChaos('pay', { ...always, enabled: () => enabled }, { abortWhen });
    for (let i = 0; i < 10; i++) {
      const caller = new AbortController();
      const call = get('pay').executeOutcome(hang, { signal: caller.signal });
      caller.abort();
      await call;
    }
    enabled = true;
    expect(await faults(10)).toBe(0);
  });

  it("counts calls that run into their callers' own timeouts", async () => {
    const { control, get, ended } = await allowed({ pay: {} });
    await control.setChaos('pay', { injectionRate: 1, latency: true }, { abortWhen });
    const signal = AbortSignal.timeout(1);
    await Promise.all([1, 2, 3, 4].map(() => get('pay').executeOutcome(ok, { signal })));
    expect(ended()).toMatchObject([{ reason: 'aborted', during: { successRatio: 0 } }]);
  });

  it('sees a late collapse, and failures in traffic too thin for 10 s', async () => {
    const { control, faults, clock, ended } = await allowed({ pay: {}, rare: {} });
    let enabled = false;
    await control.setChaos('pay', { ...always, enabled: () => enabled }, { abortWhen });
    await control.setChaos('rare', always, { abortWhen });
    await faults(500);
    for (let i = 0; i < 4; i++) {
      await faults(1, 'rare');
      await clock.advance('1m');
    }
    enabled = true;
    expect(await faults(10)).toBe(4);
    expect(ended().map(({ pipeline }) => pipeline)).toEqual(['rare', 'pay']);
  });

  it('counts every call that the chaos reaches, and no other', async () => {
    @Injectable()
    class Shop {
      @Resilient('pay') async whole() {}
      @Chaos('pay') async borrowsChaos() {}
      @Retry('pay') async borrowsRetry() {}
    }
    const pipelines = {
      pay: { retry: { maxRetryAttempts: 0 }, chaos: { fault: true, injectionRate: 0 } },
      heir: { extends: 'pay' },
      outer: (it) => it.addPipeline('pay'),
    };
    const { app, control, faults, ended } = await allowed(pipelines, {}, [Shop]);
    await control.setChaos('pay', always, { abortWhen });
    const shop = app.get(Shop);
    for (let i = 0; i < 20; i++) await shop.borrowsRetry();
    await Promise.allSettled([
      shop.whole(),
      shop.borrowsChaos(),
      faults(1, 'heir'),
      faults(1, 'outer'),
    ]);
    expect(ended()).toMatchObject([{ during: { calls: 4, successRatio: 0 } }]);
  });

  it.each([
    [{}, 'setChaos.abortWhen.failureRatio'],
    [{ failureRatio: 0 }, 'must be above 0'],
    [{ failureRatio: 5 }, 'setChaos.abortWhen.failureRatio'],
    [{ failureRatio: 0.1, minimumThroughput: 0 }, 'setChaos.abortWhen.minimumThroughput'],
    [{ failureRate: 0.1 }, 'failureRatio'],
    [true, 'setChaos.abortWhen'],
  ])('refuses %j, and starts nothing', async (given, cause) => {
    const { control, faults } = await allowed({ pay: {} });
    expect(await mistakes(control.setChaos('pay', always, { abortWhen: given }))).toContain(cause);
    expect(await faults(1)).toBe(0);
  });
});

describe('OnChaosEnded', () => {
  it('compares success and latency before and during, in the event and the log', async () => {
    const { control, get, clock, ended } = await allowed({ pay: {} });
    const calls = async (...works) => {
      const slow = (work) => new Promise((done) => clock.schedule(() => done(0), 100)).then(work);
      for (const work of works) void get('pay').executeOutcome(() => slow(work));
      await clock.advance('1s');
    };
    await calls(thrower(new Error('forgotten')));
    await clock.advance('1m');
    await calls(ok, ok);
    await control.setChaos('pay', { injectionRate: 1, latency: 400 }, { duration: '5s' });
    await calls(ok, ok, ok, thrower(new Error('down')));
    await clock.advance('1m');

    expect(ended()).toMatchObject([
      {
        reason: 'expired',
        duration: 5000,
        before: { calls: 2, successRatio: 1, p50: 100, p95: 100, p99: 100 },
        during: { calls: 4, successRatio: 0.75, p50: 500, p95: 500, p99: 500 },
      },
    ]);
    const line = ourLogs().find(({ message }) => message.startsWith('OnChaosEnded')).message;
    expect(line).toMatch(/before\.successRatio=1 .*during\.successRatio=0\.75 during\.p50=500ms/);
  });

  it('has its figures, and aborts, also while nobody listens to events', async () => {
    const app = await start({ pipelines: { pay: {} }, chaos: { enabled: true } });
    const call = () => app.get(PipelineProvider).get('pay').executeOutcome(ok);
    await call();
    await app.get(ResilienceControl).setChaos('pay', always, { abortWhen });
    for (let i = 0; i < 9; i++) await call();
    expect(ourLogs().at(-1).message).toMatch(/reason=aborted .*before\.calls=1 .*during\.calls=4 /);
  });

  it('is raised once for each way that chaos ends, and never for turning it off', async () => {
    const { control, faults, ended } = await allowed({ pay: {} });
    await faults(3);
    await control.setChaos('pay', always);
    await faults(1);
    await control.setChaos('pay', always);
    await control.stopChaos();
    await control.stopChaos();
    await control.resumeChaos();
    await control.resumeChaos();
    await control.setChaos('pay', always);
    await faults(2);
    await control.reset('pay');
    await control.reset('pay');
    await control.setChaos('pay', false);
    await control.reset('pay');
    expect(ended().map((it) => [it.reason, it.before?.calls, it.during?.calls])).toEqual([
      ['replaced', 3, 1],
      ['stopped', 3, undefined],
      ['reset', 3, 2],
    ]);
  });

  it('keeps abortWhen over a stop and resume', async () => {
    const { control, faults } = await allowed({ pay: {} });
    await control.stopChaos();
    await control.setChaos('pay', always, { abortWhen });
    await faults(50);
    await control.resumeChaos();
    expect(await faults(10)).toBe(4);
  });
});
