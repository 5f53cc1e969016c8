import 'reflect-metadata';
import { Injectable } from '@nestjs/common';
import { ChaosError, Timeout } from 'nestjs-resilience-pipelines';
import { running } from '../support/config.js';
import { kindsOf, mistakes, ourLogs } from '../support/nest.js';

const always = { injectionRate: 1, fault: true };
const injects = async (pipeline) =>
  (await pipeline.executeOutcome(() => 'ok')).error instanceof ChaosError;

describe('update', () => {
  const pipelines = { pay: { retry: { maxRetryAttempts: 1 }, timeout: '1s' }, other: {} };

  it('builds on earlier updates, until reset', async () => {
    const { app, control, options } = await running({ pipelines });
    await control.update('pay', { retry: { delay: 5 }, timeout: false });
    await control.update('pay', { retry: { maxDelay: 9 }, bulkhead: true });
    expect(kindsOf(app, 'pay')).toEqual(['retry', 'bulkhead']);
    expect(options('pay', 'retry')).toMatchObject({ maxRetryAttempts: 1, delay: 5, maxDelay: 9 });

    await control.reset('pay');
    expect(kindsOf(app, 'pay')).toEqual(['retry', 'timeout']);
    expect(options('pay', 'retry').delay).toBe(2000);
  });

  it('raises OnReload for the pipeline that changed, and not when nothing did', async () => {
    const built = (builder) => builder.addRetry();
    const { control, events } = await running({ pipelines: { ...pipelines, built } });
    await control.update('pay', { timeout: '2s' });
    await control.update('pay', { timeout: '2s' });
    await control.reset('other');
    expect(events('OnReload')).toMatchObject([{ pipeline: 'pay', severity: 'Information' }]);
  });

  it('changes nothing when any part is wrong, and keeps nothing of it for later', async () => {
    const { control, options, events } = await running({ pipelines });
    const patch = { timeout: '5s', retry: { maxRetryAttempts: -1 } };
    expect(await mistakes(control.update('pay', patch))).toContain('pay.retry.maxRetryAttempts');
    expect(events('OnReload')).toEqual([]);

    await control.update('pay', { bulkhead: true });
    expect(options('pay', 'timeout').timeout).toBe(1000);
  });

  it('is refused when it would break a pipeline that extends this one', async () => {
    const child = { extends: 'pay', totalTimeout: '2s' };
    const { control, options } = await running({ pipelines: { ...pipelines, child } });
    expect(await mistakes(control.update('pay', { timeout: '3s' }))).toContain('child.timeout');
    expect(options('pay', 'timeout').timeout).toBe(1000);
  });

  it('does not blame the variable that it overrides', async () => {
    const { control } = await running({ pipelines, env: { RESILIENCE__PAY__TIMEOUT: '2s' } });
    expect(await mistakes(control.update('pay', { timeout: 0 }))).not.toContain('RESILIENCE__');
  });

  it('is not affected by later changes to the patch object', async () => {
    const { control, options } = await running({ pipelines });
    const patch = { retry: { delay: [5] } };
    await control.update('pay', patch);
    patch.retry.delay[0] = 6;
    await control.update('pay', { retry: { maxDelay: 100 } });
    expect(options('pay', 'retry').delay).toEqual([5]);
  });

  it('tunes an inline pipeline', async () => {
    @Injectable()
    class Stock {
      @Timeout('1s')
      async count() {}
    }
    const { control, options } = await running({}, [Stock]);
    await control.update('Stock.count', { timeout: '3s' });
    expect(options('Stock.count', 'timeout').timeout).toBe(3000);
  });

  it.each([
    ['an unknown pipeline', (control) => control.update('payy', {}), 'did you mean'],
    ['the reset of an unknown pipeline', (control) => control.reset('payy'), 'did you mean'],
    [
      'an unknown option',
      (control) => control.update('pay', { timeot: 1 }),
      'did you mean timeout',
    ],
    ['a patch that is no object', (control) => control.update('pay', null), 'expected an object'],
    ['a builder', (control) => control.update('built', { timeout: 1 }), 'builder function'],
  ])('rejects %s', async (_, act, cause) => {
    const { control } = await running({
      pipelines: { ...pipelines, built: (it) => it.addRetry() },
    });
    expect(await mistakes(act(control))).toContain(cause);
  });
});

describe('setChaos', () => {
  const allowed = (pay = {}) => running({ pipelines: { pay }, chaos: { enabled: true } });

  it('injects until reset', async () => {
    const { control, get, clock } = await allowed();
    await control.setChaos('pay', always);
    await clock.advance('1d');
    expect(await injects(get('pay'))).toBe(true);
    await control.reset('pay');
    expect(await injects(get('pay'))).toBe(false);
  });

  it('ends by itself after its duration, and leaves updates alone', async () => {
    const { control, get, clock, options, events } = await allowed();
    await control.setChaos('pay', always, { duration: '1m' });
    await control.update('pay', { timeout: '3s' });
    await clock.advance(59_999);
    expect(await injects(get('pay'))).toBe(true);
    await clock.advance(1);
    expect(await injects(get('pay'))).toBe(false);
    expect(options('pay', 'timeout').timeout).toBe(3000);
    expect(events('OnReload')).toHaveLength(3);
  });

  it('suspends configured chaos with false, and goes back to it', async () => {
    const { control, get, clock } = await allowed({ chaos: always });
    await control.setChaos('pay', false, { duration: '1m' });
    expect(await injects(get('pay'))).toBe(false);
    await clock.advance('1m');
    expect(await injects(get('pay'))).toBe(true);
  });

  it('replaces an earlier setChaos, and its duration', async () => {
    const { control, get, clock, options } = await allowed();
    await control.setChaos('pay', { injectionRate: 1, latency: '1s' }, { duration: '1m' });
    await control.setChaos('pay', always, { duration: '5m' });
    expect(options('pay', 'chaos').latency).toBeUndefined();
    await clock.advance('4m');
    expect(await injects(get('pay'))).toBe(true);
    await clock.advance('1m');
    expect(await injects(get('pay'))).toBe(false);
  });

  it.each([
    ['a bad rate', { injectionRate: 5, fault: true }, {}, 'injectionRate'],
    ['no chaos', undefined, {}, 'chaos'],
    ['a bad duration', always, { duration: 'soon' }, 'setChaos.duration'],
    ['a mistyped duration', always, { durtion: '1m' }, 'did you mean duration'],
  ])('rejects %s, and the earlier chaos still ends on time', async (_, chaos, terms, cause) => {
    const { control, get, clock } = await allowed();
    await control.setChaos('pay', always, { duration: '1m' });
    expect(await mistakes(control.setChaos('pay', chaos, terms))).toContain(cause);
    expect(await injects(get('pay'))).toBe(true);
    await clock.advance('1m');
    expect(await injects(get('pay'))).toBe(false);
  });

  it('cannot hide a bad update that would keep it from ending', async () => {
    const { control } = await allowed();
    await control.setChaos('pay', always, { duration: '1m' });
    const updating = control.update('pay', { chaos: { injectionRate: -1 } });
    expect(await mistakes(updating)).toContain('injectionRate');
  });

  it('is allowed by a manager, which still picks the calls', async () => {
    class Manager {
      isEnabled = ({ operationKey }) => operationKey === 'canary';
    }
    const { control, get } = await running(
      { pipelines: { pay: {} }, chaos: { manager: Manager } },
      [Manager],
    );
    await control.setChaos('pay', always);
    expect(await injects(get('pay'))).toBe(false);
    await expect(get('pay').execute(() => 1, { operationKey: 'canary' })).rejects.toThrow(
      ChaosError,
    );
  });

  it('has its timer cancelled when the application closes', async () => {
    const { app, control, clock, options } = await allowed();
    await control.setChaos('pay', always, { duration: '1m' });
    await app.close();
    await clock.advance('1m');
    expect(options('pay', 'chaos')).toBeDefined();
  });
});

describe.each([[undefined], [{ enabled: false }]])('with the module option chaos: %j', (chaos) => {
  it('setChaos is refused', async () => {
    const { control, options } = await running({ pipelines: { pay: {} }, chaos });
    expect(await mistakes(control.setChaos('pay', always))).toContain('chaos: { enabled: true }');
    expect(options('pay', 'chaos')).toBeUndefined();
  });

  it('the log says once that chaos is off, when a reload brings the first', async () => {
    const { control } = await running({ pipelines: { pay: {} }, chaos });
    await control.update('pay', { chaos: always });
    await control.update('pay', { timeout: '1s' });
    const announcements = ourLogs().filter(({ message }) => message.startsWith('Chaos is'));
    expect(announcements).toMatchObject([{ message: expect.stringContaining('Chaos is off') }]);
  });

  it('no variable, update or resumeChaos injects anything', async () => {
    const env = { RESILIENCE__PAY__CHAOS__ENABLED: 'true' };
    const { control, get } = await running({ pipelines: { pay: {} }, chaos, env });
    await control.update('pay', { chaos: always });
    await control.resumeChaos();
    expect(await injects(get('pay'))).toBe(false);
  });
});

describe('stopChaos', () => {
  it('stops configured chaos and chaos set after it until resumeChaos, and chaos set before for good', async () => {
    const pipelines = { a: { chaos: always }, b: (it) => it.addChaos(always), c: {}, d: {} };
    const { control, get } = await running({ pipelines, chaos: { enabled: true } });
    const injecting = () => Promise.all(Object.keys(pipelines).map((name) => injects(get(name))));
    await control.setChaos('c', always);
    await control.stopChaos();
    await control.setChaos('d', always);
    expect(await injecting()).toEqual([false, false, false, false]);
    expect(ourLogs().at(-2).message).toContain('stopped until resumeChaos()');

    await control.resumeChaos();
    expect(await injecting()).toEqual([true, true, false, true]);
  });
});
