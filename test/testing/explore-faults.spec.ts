import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { Test } from '@nestjs/testing';
import { CallContext, PipelineProvider, Retry, Timeout } from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import {
  exploreFaults,
  FakeClock,
  FaultFoundError,
  ResilienceTestingModule,
  withFault,
} from 'nestjs-resilience-pipelines/testing';
import { decorate } from '../support/decorate.js';

const starter =
  (options = {}, providers = []) =>
  () =>
    Test.createTestingModule({
      imports: [ResilienceTestingModule.forRoot(options)],
      providers,
    }).compile();
const get = (app, name) => app.get(PipelineProvider).get(name);
const caught = (work) =>
  work.then(
    () => assert.fail('nothing was found'),
    (error) => error,
  );
const ok = () => 'ok';
const explore = (pipelines, run, more = {}) =>
  exploreFaults({ start: starter({ pipelines }), run, check: () => {}, ...more });
const endings = ({ table }) => table.map(({ ended }) => ended.replace(/^rejected: (\w+).*/s, '$1'));

describe('exploreFaults', () => {
  function checkout(hasKey) {
    class Payments {
      charges = new Set();
      async charge(context?) {
        this.charges.add(hasKey ? context.idempotencyKey : {});
      }
    }
    CallContext()(Payments.prototype, 'charge', 0);
    decorate(Payments, 'charge', [Retry({ delay: '1m' }), Timeout('30s')]);
    return {
      start: starter({}, [Payments]),
      run: (app) => app.get(Payments).charge(),
      check: (app) => assert.ok(app.get(Payments).charges.size <= 1, 'charged twice'),
    };
  }

  it('tells the story of a double charge, and replays it', async () => {
    const error = await caught(exploreFaults({ ...checkout(false), maxFaults: 2 }));
    expect(error).toBeInstanceOf(FaultFoundError);
    expect(error.message.split('\n')[0]).toBe(
      'Payments.charge, call 1: succeeded, answer lost; retried; check failed: charged twice',
    );
    expect(error.cause.message).toBe('charged twice');
    const only = JSON.parse(JSON.stringify(error.schedule));
    expect(only).toEqual([
      {
        pipeline: 'Payments.charge',
        operationKey: 'Payments.charge',
        call: 1,
        fault: 'lost-answer',
      },
    ]);
    expect((await caught(exploreFaults({ ...checkout(false), only }))).message).toBe(error.message);
    expect((await exploreFaults({ ...checkout(true), only })).runs).toBe(1);
  });

  it('says how the scenario ended under each fault', async () => {
    const result = await exploreFaults(checkout(true));
    expect([result.runs, endings(result)]).toEqual([
      6,
      ['resolved', 'resolved', 'ChaosError', 'resolved', 'resolved'],
    ]);
    expect(result.table[2].faults).toBe('Payments.charge, call 1: down');
  });

  it('finds a pair whose second fault is in a call that the first brings about', async () => {
    const scenario = {
      start: starter({ pipelines: { api: { timeout: '1s' } } }),
      run: (app) =>
        get(app, 'api')
          .execute(ok, { operationKey: 'do' })
          .catch(() => get(app, 'api').execute(ok, { operationKey: 'undo' })),
      check: (_, outcome) => assert.ok(outcome.ok),
      faults: ['error'] as const,
    };
    await exploreFaults(scenario);
    const { schedule } = await caught(exploreFaults({ ...scenario, maxFaults: 2 }));
    expect(schedule.map(({ operationKey }) => operationKey)).toEqual(['do', 'undo']);
  });

  it('leaves a fallback alone, and lets a hedge win over a hang', async () => {
    const pipelines = {
      covered: { fallback: { fallbackAction: ok }, timeout: '1h' },
      hedged: { totalTimeout: '1h', hedging: { delay: '1m' } },
    };
    expect(
      new Set(endings(await explore(pipelines, (app) => get(app, 'covered').execute(ok)))),
    ).toEqual(new Set(['resolved']));
    const hedged = await explore(pipelines, (app) => get(app, 'hedged').execute(ok), {
      faults: ['hang'],
    });
    expect(endings(hedged)).toEqual(['resolved', 'resolved']);
  });

  it.each([false, true])(
    'lets an outer timeout end a hang, after real work beside it, with propagation %s',
    async (propagation) => {
      let finished;
      const slow = ({ signal }) => sleep(20, undefined, { signal }).then(() => (finished = true));
      const result = await exploreFaults({
        start: starter({ propagation, pipelines: { outer: { timeout: '1h' }, a: {}, b: {} } }),
        run: (app) => {
          finished = false;
          return get(app, 'outer').execute(() =>
            Promise.all([get(app, 'a').execute(ok), get(app, 'b').execute(slow)]),
          );
        },
        check: () => assert.ok(finished),
        faults: ({ pipeline }) => (pipeline === 'a' ? ['hang'] : []),
      });
      expect(endings(result)).toEqual(['resolved', 'TimeoutRejectedError']);
    },
  );

  it("follows an HTTP client's rules, so that a POST is not sent twice", async () => {
    let posts;
    const server = http.createServer((_, response) => (posts++, response.end()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const url = `http://127.0.0.1:${(server.address() as any).port}`;
    const scenario = (options) =>
      explore(
        { api: { retry: true, timeout: '1m' } },
        (app) => ((posts = 0), resilientFetch(get(app, 'api'), options)(url, { method: 'POST' })),
        {
          check: () => assert.ok(posts <= 1),
        },
      );
    try {
      expect((await scenario({})).runs).toBe(6);
      expect((await caught(scenario({ retryUnsafeMethods: true }))).schedule).toMatchObject([
        { fault: 'lost-answer' },
      ]);
    } finally {
      server.close().closeAllConnections();
    }
  });

  it.each([
    ['no timeout would end the hang of api, call 1', { retry: true }, (api) => api.execute(ok)],
    ['nobody handled a rejection: Connection refused', {}, (api) => void api.execute(ok)],
    [
      'still trying after',
      { retry: { maxRetryAttempts: Infinity }, timeout: '1s' },
      (api) => api.execute(ok),
    ],
    [
      'a slot of the bulkhead of api was never given back',
      { bulkhead: true },
      (api) =>
        api
          .iterate(async function* () {
            yield* [1, 2];
          })
          .next(),
    ],
    ['had not ended after 50 ms', {}, (api) => api.execute(ok).catch(() => new Promise(() => {}))],
  ])('finds that %s', async (text, api, run) => {
    const timeout = text.includes('50 ms') ? 50 : '10s';
    const error = await caught(explore({ api }, (app) => run(get(app, 'api')), { timeout }));
    expect([error.name, error.message]).toEqual(['FaultFoundError', expect.stringContaining(text)]);
  });

  let runs = 0;
  let checks = 0;
  const call = (app) => get(app, 'api').execute(ok);
  it.each([
    ['made no call', () => {}, {}],
    [
      'run twice without faults, and only one run',
      (app) => get(app, 'api').execute(ok, { operationKey: `${runs++}` }),
      {},
    ],
    ['at least 2 schedules were not tried', call, { maxRuns: 4 }],
    ['did not reach api, call 2', call, { only: [{ pipeline: 'api', call: 2, fault: 'error' }] }],
    ["found 'slow'", call, { faults: ['slow'] }],
    ['a function as check', call, { check: undefined }],
    ['the scenario threw TypeError', (app) => call(app).then((it) => it.nothing()), {}],
    ['check gave false', call, { check: () => false }],
    ['The pipelines called were: api', call, { faults: [] }],
    ['did not come back', call, { check: () => assert.ok(checks++ !== 2) }],
    ['no clock', call, { start: starter({ clock: new FakeClock() }) }],
    [
      'imports ResilienceTestingModule',
      call,
      { start: () => Test.createTestingModule({}).compile() },
    ],
  ])('does not pass when it would say "%s"', async (text, run, more) => {
    await expect(explore({ api: { timeout: '1s' } }, run, more)).rejects.toThrow(text);
  });

  it('asks no timeout of a pipeline that only wraps timed calls', async () => {
    const run = (app) => get(app, 'outer').execute(() => call(app));
    expect(
      (await explore({ outer: { circuitBreaker: true }, api: { timeout: '1s' } }, run)).runs,
    ).toBe(9);
  });

  it('finds a caller that takes a lasting 503 for a success', async () => {
    let charges;
    const fetch = async () => (charges++, new Response());
    const run = (app) => (
      (charges = 0),
      resilientFetch(get(app, 'api'), { fetch })('http://127.0.0.1/')
    );
    const check = (_, outcome) => !outcome.ok || charges > 0;
    const { schedule } = await caught(
      explore({ api: { retry: true, timeout: '1s' } }, run, { check }),
    );
    expect(schedule).toMatchObject([{ fault: 'down' }]);
  });

  it('lets no call of a closed application run', async () => {
    let last;
    await explore({ api: { timeout: '1s' } }, (app) => call((last = app)));
    await expect(call(last)).rejects.toThrow('this run has ended');
  });

  it('closes each application', async () => {
    let open = 0;
    class Counted {
      count = open++;
      onModuleDestroy = () => open--;
    }
    await caught(exploreFaults({ start: starter({}, [Counted]), run: call, check: () => {} }));
    expect(open).toBe(0);
  });
});

describe('withFault', () => {
  const pipelines = { a: { retry: true, timeout: '1m' }, b: {} };

  it('keeps pipelines down while its function runs, and no longer', async () => {
    const app = await starter({ pipelines })();
    const both = () =>
      Promise.all(['a', 'b'].map(async (name) => (await get(app, name).executeOutcome(ok)).ok));
    const down = (pipeline, fn) => withFault(app, { pipeline, fault: 'down' }, fn);
    expect([await down('a', both), await down('a', () => down('b', both)), await both()]).toEqual([
      [false, true],
      [false, false],
      [true, true],
    ]);
    await app.close();
  });

  it('skips a hang, and rejects for a fault that it never gave', async () => {
    const app = await starter({ pipelines })();
    const attempts = () => get(app, 'a').execute(({ attemptNumber }) => attemptNumber + 1);
    expect(await withFault(app, { pipeline: 'a', fault: 'hang' }, attempts)).toBe(2);
    await expect(withFault(app, { pipeline: 'x', fault: 'hang' }, attempts)).rejects.toThrow(
      "Call 1 of 'x' was never made. The pipelines called were: a",
    );
    await app.close();
  });
});
