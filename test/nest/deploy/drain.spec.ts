import { Controller, Get, Global, Injectable, Module } from '@nestjs/common';
import {
  PipelineProvider,
  ResilienceControl,
  ResilienceModule,
  toHttpException,
} from 'nestjs-resilience-pipelines';
import { ResilienceHealthIndicator } from 'nestjs-resilience-pipelines/terminus';
import { boom, fail, hang, script } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { closeAfterTest, mistakes, ourLogs, start, testingModule } from '../../support/nest.js';
import { until } from '../../support/until.js';
import { adapters } from '../propagation/http-support.js';

const after = (delay) => ({ retry: { delay, useJitter: false } });

/** An application with a grace of 5 s on a fake clock. Its three kinds of module note their destruction. */
async function closing(main, { onDestroy = (_run) => {}, adapter = undefined as any } = {}) {
  const clock = new FakeClock();
  const log: unknown[] = [];
  const run = (work) => module.get(PipelineProvider).get('main').execute(work);
  const noting = (name) => ({ provide: name, useValue: { onModuleDestroy: () => log.push(name) } });

  @Global()
  @Module({ providers: [noting('global')] })
  class Database {}
  @Module({ providers: [noting('imported')] })
  class Feature {}
  @Injectable()
  class Hook {
    onModuleDestroy = () => onDestroy(run);
  }
  @Controller()
  class Routes {
    @Get() get() {
      return run(fail);
    }
  }

  const root = ResilienceModule.forRoot({ clock, shutdown: { grace: '5s' }, pipelines: { main } });
  const module = await testingModule({
    imports: [Database, Feature, root],
    providers: [noting('root'), Hook, ResilienceHealthIndicator],
    controllers: [Routes],
  }).compile();
  const app = closeAfterTest(adapter ? module.createNestApplication(adapter()) : module);
  await app.init();
  const note = (call: Promise<unknown>) =>
    void call.then(
      (it) => log.push(it),
      (it) => log.push(it),
    );
  const sleep = (ms) => new Promise((done) => clock.schedule(() => done('done'), ms));
  return { app: app as any, clock, log, run, note, sleep };
}

const HOOKS = ['root', 'imported', 'global'];

describe('a shutdown', () => {
  it('does not wait if no call is under way', async () => {
    const { app, log, run } = await closing({});
    await run(fail).catch(() => {});
    await app.close();
    expect(log).toEqual(HOOKS);
  });

  it('lets calls retry and queue before any destroy hook, and no longer than they need', async () => {
    const bulkhead = { permitLimit: 1, queueLimit: 9 };
    const { app, clock, log, run, note, sleep } = await closing({ ...after(1000), bulkhead });
    note(run(script(boom, 'retried')));
    note(run(() => sleep(2000)));
    await flush();
    const closed = app.close();
    await clock.advance(1999);
    expect(log).toEqual([]);
    await clock.advance(1);
    await closed;
    expect(log).toEqual(['done', 'retried', ...HOOKS]);
  });

  it('waits for a call that the end of another starts', async () => {
    const { app, clock, log, run, note, sleep } = await closing({});
    note(run(() => sleep(10)).then(() => run(() => sleep(10))));
    const closed = app.close();
    await clock.advance(20);
    await closed;
    expect(log).toEqual(['done', ...HOOKS]);
  });

  it.each([
    ['a back-off', after('6s'), boom],
    [
      "a rate limiter's queue",
      { rateLimiter: { permitLimit: 1, window: '1m', queueLimit: 9 } },
      expect.objectContaining({ reason: 'closing' }),
    ],
  ])('at once ends a wait in %s that would outlast the grace', async (_, main, error) => {
    const { app, log, run, note } = await closing(main);
    await run(() => 1);
    note(run(fail));
    await flush();
    await app.close();
    expect(log).toEqual([error, ...HOOKS]);
  });

  it('awaits the fallbacks of what is left, but not work that never ends', async () => {
    const fallbackAction = () =>
      flush()
        .then(flush)
        .then(() => 'stored');
    const main = { fallback: { fallbackAction }, bulkhead: { permitLimit: 1, queueLimit: 9 } };
    const { app, clock, log, run, note } = await closing(main);
    for (let call = 0; call < 3; call++) note(run(hang));
    const closed = app.close();
    await clock.advance(4999);
    expect(log).toEqual([]);
    await clock.advance(1);
    await closed;
    expect(log).toEqual(['stored', 'stored', ...HOOKS]);
    expect(ourLogs().map(({ message }) => message)).toContain(
      'The shutdown grace period (shutdown.grace) is over. Calls still running: 3',
    );
  });

  it("leaves a destroy hook's calls their retries, and other calls none", async () => {
    let isFlushing = false;
    const { app, clock, log, run, note, sleep } = await closing(after('1m'), {
      async onDestroy(run) {
        isFlushing = true;
        await flush();
        log.push(await run(script(boom, 'flushed')));
      },
    });
    note(run(() => sleep(6000).then(fail)));
    const closed = app.close();
    await clock.advance(5000);
    await until(() => isFlushing);
    note(run(script(boom, 'from elsewhere')));
    await clock.advance('1m');
    await closed;
    expect(log.filter((it) => !HOOKS.includes(it as string))).toEqual([boom, boom, 'flushed']);
  });

  it("lets a fallback's calls queue after the grace", async () => {
    const fallbackAction = ({ context }) => context.operationKey ?? store();
    const main = {
      fallback: { fallbackAction },
      rateLimiter: { permitLimit: 1, window: 6000, queueLimit: 9 },
    };
    const { app, clock, log, run, note } = await closing(main);
    const store = () =>
      app
        .get(PipelineProvider)
        .get('main')
        .execute(() => 'stored', { operationKey: 'lost' });
    await run(() => 1);
    note(run(() => 'ran'));
    const closed = app.close();
    await clock.advance(6000);
    await closed;
    expect(log).toEqual(['stored', ...HOOKS]);
  });

  it.each(adapters)('answers 503 on %s to a request that it cuts short', async (_, adapter) => {
    const { app, clock } = await closing(after('30s'), { adapter });
    await app.listen(0, '127.0.0.1');
    const answer = fetch(await app.getUrl());
    while (clock.pendingTimers === 0) await flush();
    await app.get(ResilienceControl).drain();
    const { status, headers } = await answer;
    expect([status, headers.get('retry-after'), await (await answer).json()]).toEqual([
      503,
      '1',
      { statusCode: 503, code: 'SHUTTING_DOWN', message: 'The service is shutting down' },
    ]);
  });

  it('leaves alone the error of a call that has used up its retries', async () => {
    const { app, clock, run } = await closing(after(10));
    const own = new Error('down');
    const failed = run(() => Promise.reject(own)).catch(toHttpException);
    const closed = app.close();
    await clock.advance(1000);
    await closed;
    expect(await failed).toBe(own);
  });

  it.each([Infinity, -1, 'soon'])('refuses a grace of %s', async (grace) => {
    expect(await mistakes(start({ shutdown: { grace } } as any))).toContain('shutdown.grace');
  });
});

describe('ResilienceControl.drain', () => {
  it('drains, takes the health check down, and leaves later calls their retries', async () => {
    const { app, clock, log, run, note } = await closing(after('1m'));
    const health = () => app.get(ResilienceHealthIndicator).isHealthy().resilience;
    expect(health()).toEqual({ status: 'up', circuits: {} });
    note(run(fail));
    await app.get(ResilienceControl).drain();
    expect(health()).toEqual({ status: 'down', circuits: {}, draining: true });
    note(run(script(boom, 'later')));
    await clock.advance('1m');
    expect(log).toEqual([boom, 'later']);
  });
});
