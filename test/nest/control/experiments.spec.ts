import { setImmediate as flush } from 'node:timers/promises';
import { running } from '../../support/config.js';
import { ourLogs } from '../../support/nest.js';

const always = { injectionRate: 1, fault: true };
const allowed = (pay = {}) => running({ pipelines: { pay }, chaos: { enabled: true } });

describe('an experiment', () => {
  it('is aborted at exactly its failure ratio', async () => {
    const { control, get, events } = await allowed();
    const abortWhen = { failureRatio: 0.5, minimumThroughput: 4 };
    let calls = 0;
    await control.setChaos('pay', { ...always, enabled: () => ++calls > 2 }, { abortWhen });
    for (let i = 0; i < 10; i++) await get('pay').executeOutcome(() => 'ok');
    expect(events('OnChaosEnded')).toMatchObject([{ during: { calls: 4, successRatio: 0.5 } }]);
  });

  it('counts callers that give up, and is aborted for them', async () => {
    const { control, get, events } = await allowed();
    const abortWhen = { failureRatio: 0.5, minimumThroughput: 4 };
    let calls = 0;
    await control.setChaos(
      'pay',
      { latency: '10s', injectionRate: 1, enabled: () => ++calls > 2 },
      { abortWhen },
    );
    for (let i = 0; i < 4; i++) {
      const caller = new AbortController();
      const call = get('pay').executeOutcome(() => 'ok', { signal: caller.signal });
      await flush();
      caller.abort();
      await call;
    }
    expect(events('OnChaosEnded')).toMatchObject([
      { reason: 'aborted', during: { calls: 4, successRatio: 0.5, gaveUp: 2 } },
    ]);
  });

  it('stays ended once all chaos has been stopped, unlike one that is set meanwhile', async () => {
    const { control, get, events } = await allowed();
    const fails = async () => !(await get('pay').executeOutcome(() => 'ok')).ok;
    await control.setChaos('pay', always);
    await control.stopChaos();
    await control.resumeChaos();
    expect(await fails()).toBe(false);

    await control.stopChaos();
    await control.setChaos('pay', always);
    await control.resumeChaos();
    expect(await fails()).toBe(true);
    await control.endChaos('pay');
    expect(await fails()).toBe(false);
    expect(events('OnChaosEnded').map(({ reason }) => reason)).toEqual(['stopped', 'stopped']);
  });

  it('gives percentiles that are at most 9% too high, before and during', async () => {
    const { control, get, clock, events } = await allowed();
    const calls = async (from: number, to: number) => {
      for (let step = from; step <= to; step++) {
        void get('pay').execute(() => new Promise<void>((done) => clock.schedule(done, step ** 2)));
      }
      await clock.advance('20s');
    };
    await calls(11, 20);
    await calls(1, 10);
    await control.setChaos('pay', { fault: true, injectionRate: 0 });
    await calls(1, 20);
    await control.reset('pay');
    const [{ before, during }] = events('OnChaosEnded');
    expect(before).toEqual(during);
    expect(during).toMatchObject({ calls: 20, p99: 400 });
    for (const [figure, exact] of [
      [during.p50, 100],
      [during.p95, 361],
    ]) {
      expect(figure).toBeGreaterThanOrEqual(exact);
      expect(figure).toBeLessThanOrEqual(exact * 1.091);
    }
  });

  it('raises no warning by expiring', async () => {
    const { control, clock, events } = await allowed();
    await control.setChaos('pay', always, { duration: '1m' });
    await clock.advance('1m');
    expect(events('OnChaosEnded')).toMatchObject([{ reason: 'expired', severity: 'Information' }]);
  });

  it('has a timer only if it has a duration, and none once the application has closed', async () => {
    const { app, control, clock } = await running({
      pipelines: { pay: {}, mail: {} },
      chaos: { enabled: true },
    });
    await control.setChaos('mail', always, { duration: Infinity });
    expect(clock.pendingTimers).toBe(0);
    await control.setChaos('pay', always, { duration: '1m' });
    expect(clock.pendingTimers).toBe(1);
    await app.close();
    expect([clock.pendingTimers, ourLogs().filter(({ level }) => level === 'error')]).toEqual([
      0,
      [],
    ]);
  });

  it('keeps its figures when chaos that was never stopped is resumed', async () => {
    const { control, get, events } = await allowed();
    await control.setChaos('pay', always);
    await get('pay').executeOutcome(() => 'ok');
    await control.resumeChaos();
    await control.reset('pay');
    expect(events('OnChaosEnded')).toMatchObject([{ during: { calls: 1 } }]);
  });

  it('that is set twice while chaos is stopped begins on resuming', async () => {
    const { control, clock, events } = await allowed();
    await control.stopChaos();
    await control.setChaos('pay', always);
    await control.setChaos('pay', always);
    await clock.advance('1m');
    await control.resumeChaos();
    await clock.advance('5s');
    await control.reset('pay');
    expect(events('OnChaosEnded')).toMatchObject([{ reason: 'reset', duration: 5000 }]);
  });

  it('is not compared with calls that began during the one before', async () => {
    const { control, get, clock, events } = await allowed();
    await control.setChaos('pay', { injectionRate: 1, latency: '2s' });
    void get('pay').execute(() => 'delayed');
    await clock.advance('1s');
    await control.reset('pay');
    await get('pay').execute(() => 'undisturbed');
    await clock.advance('1s');
    await control.setChaos('pay', always);
    await control.reset('pay');
    expect(events('OnChaosEnded')[1].before).toMatchObject({ calls: 1, p99: 0 });
  });
});

describe("an operator's rate for one kind caps the manager's", () => {
  it.each([
    ['latency', { delay: 1 }, 'Chaos.OnLatency'],
    ['outcome', { result: 1 }, 'Chaos.OnOutcome'],
    ['behavior', { action: () => {} }, 'Chaos.OnBehavior'],
  ])('for %s', async (kind, options, event) => {
    const draws = [0.05, 0.5];
    const manager = { isEnabled: () => true, injectionRate: () => 1 };
    const { control, get, clock, events } = await running(
      { pipelines: { pay: {} }, chaos: { manager: 'manager' }, random: () => draws.pop() },
      [{ provide: 'manager', useValue: manager }],
    );
    await control.setChaos('pay', { [kind]: { ...options, injectionRate: 0.1 } });
    for (const _ of [1, 2]) void get('pay').execute(() => 'ok');
    await clock.advance(1);
    expect(events(event)).toHaveLength(1);
  });
});
