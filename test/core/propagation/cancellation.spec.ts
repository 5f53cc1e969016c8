import 'reflect-metadata';
import { AsyncLocalStorage } from 'node:async_hooks';
import { Injectable } from '@nestjs/common';
import { createPipeline, detach, Retry, runSaga, Timeout } from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { concatMap, lastValueFrom, Observable, of, Subject } from 'rxjs';
import { hang } from '../../support/calls.js';
import { mistakes, start } from '../../support/nest.js';
import { failing, nesting } from '../../support/nesting.js';

const forEver = { retry: { maxRetryAttempts: Infinity, delay: 30 } };
const pipelines = { outer: { timeout: 100 }, inner: forEver, plain: {} };
const TIMEOUT = { code: 'TIMEOUT', pipeline: 'outer' };

describe('a call inside another', () => {
  it('stops with its timeout, under decorators and with no signal passed', async () => {
    const signals = [];
    @Injectable()
    class Shop {
      @Timeout(100) async order() {
        await null;
        return this.charge();
      }
      @Retry({ delay: 0 }) async charge() {
        return run('plain', ({ signal }) => (signals.push(signal), hang()));
      }
    }
    const { app, run, after } = await nesting(pipelines, {}, [Shop]);
    const error = await after(100, app.get(Shop).order());
    expect(error).toMatchObject({ code: 'TIMEOUT', queued: false });
    expect(signals.map(({ reason }) => reason)).toEqual([error]);
  });

  it.each([
    [true, 4],
    [false, 34],
    [{ cancellation: false }, 34],
  ])('with propagation %j makes %i attempts in a second', async (propagation, attempts) => {
    const { run, after } = await nesting(pipelines, { propagation });
    const work = failing();
    await after(
      1000,
      run('outer', () => run('inner', work)),
    );
    expect(work.runs).toBe(attempts);
  });

  it('skips a wait that the outer deadline cannot hold, and gives the real error', async () => {
    const { run, after } = await nesting(pipelines);
    const call = run('outer', () => run('plain', () => run('inner', failing())));
    expect(await after(90, call)).toMatchObject({ message: 'down' });
  });

  it("follows the outer caller's signal as well as its own", async () => {
    const { run, after } = await nesting(pipelines);
    const [outer, inner] = [new AbortController(), new AbortController()];
    const calls = [];
    void run(
      'plain',
      () => {
        calls.push(run('plain', hang, { signal: inner.signal }), run('plain', hang));
        return Promise.allSettled(calls);
      },
      { signal: outer.signal },
    ).catch(() => {});
    inner.abort('inner');
    expect([await after(0, calls[0]), await after(0, calls[1])]).toEqual(['inner', 'pending']);
    outer.abort('outer');
    expect(await after(0, calls[1])).toBe('outer');
  });

  it('gets no fallback for the outer abort', async () => {
    const { run, after, events } = await nesting({
      ...pipelines,
      covered: { fallback: { value: 1 } },
    });
    expect(
      await after(
        100,
        run('outer', () => run('covered', hang)),
      ),
    ).toMatchObject(TIMEOUT);
    expect(events('OnFallback')).toEqual([]);
  });

  describe.each([
    ['propagation', true, () => ({})],
    ['the signal', false, ({ signal }) => ({ signal })],
    ['both', true, ({ signal }) => ({ signal })],
  ])('linked by %s', (_, propagation, link) => {
    it.each([
      [['full'], true],
      [['full', 'full'], true],
      [['full', 'plain'], false],
      [['plain', 'full'], false],
    ])('in %j, makes the outer timeout queued: %s', async (names, queued) => {
      const full = { bulkhead: { permitLimit: 1, queueLimit: 2 } };
      const { run, after } = await nesting({ ...pipelines, full }, { propagation });
      void run('full', hang);
      const call = run('outer', (context) =>
        Promise.all(names.map((name) => run(name, hang, link(context)))),
      );
      expect(await after(100, call)).toMatchObject({ queued, queueTime: 100 });
    });
  });

  it.each([
    ['retried', { retry: { maxRetryAttempts: 1, delay: 1 } }],
    ['beaten by a hedge', { hedging: { delay: 1 } }],
  ])(
    'is aborted when its attempt is %s, as are later ones while the work goes on',
    async (_, definition) => {
      const { run, after, sleep } = await nesting({ ...pipelines, twice: definition });
      let running, late;
      const call = run('twice', ({ attemptNumber }) => {
        if (attemptNumber > 0) return sleep('retry' in definition ? 60 : 0).then(() => 'second');
        running = run('plain', hang).catch((error) => error.name);
        late = sleep(50).then(() => run('plain', () => 'ran').catch((error) => error.name));
        return 'retry' in definition ? failing()() : hang();
      });
      expect([await after(100, call), await running, await late]).toEqual([
        'second',
        'AbortError',
        'retry' in definition ? 'ran' : 'AbortError',
      ]);
    },
  );

  it('stays under the outer timeout when the call between them has failed', async () => {
    const { run, after, sleep } = await nesting(pipelines);
    const left = [];
    const failsFirst = () => {
      left.push(
        run('plain', hang),
        sleep(50).then(() => run('plain', hang)),
      );
      return Promise.all([...left, failing()()]);
    };
    await after(
      100,
      run('outer', () => run('plain', () => run('plain', failsFirst)).catch(hang)),
    );
    expect([await after(0, left[0]), await after(0, left[1])]).toMatchObject([TIMEOUT, TIMEOUT]);
  });

  it('is refused if it starts after the abort, until the work has settled', async () => {
    const { run, after, sleep } = await nesting(pipelines);
    const tick = (ms) =>
      sleep(ms).then(() => run('plain', () => 'ran').catch((error) => error.code));
    const ticks = [];
    const call = run('outer', () => {
      ticks.push(tick(150), tick(199), tick(201));
      return sleep(200);
    });
    await after('1m', call);
    expect(await Promise.all(ticks)).toEqual(['TIMEOUT', 'TIMEOUT', 'ran']);
  });

  it('may be a pipeline from createPipeline, on either side of which the link holds', async () => {
    const { run, after } = await nesting(pipelines);
    const own = createPipeline({});
    let inner;
    await after(
      100,
      run('outer', () => own.execute(() => (inner = run('plain', hang)))),
    );
    expect(await after(0, inner)).toMatchObject(TIMEOUT);
  });

  it('is left alone if its own application has propagation off', async () => {
    const { run, after } = await nesting(pipelines);
    const other = await nesting(pipelines, { propagation: false });
    let inner;
    await after(
      100,
      run('outer', () => (inner = other.run('plain', hang))),
    );
    expect(await after(1000, inner)).toBe('pending');
  });
});

describe('background work', () => {
  it('is free once the call that started it has succeeded', async () => {
    const { run, after, sleep } = await nesting(pipelines);
    const slow = () => run('plain', () => sleep(500).then(() => 'done'));
    const left = [];
    const start = () => void left.push(slow(), sleep(200).then(slow));
    await after(
      1000,
      run('outer', () => run('plain', start).then(hang)),
    );
    expect(await Promise.all(left)).toEqual(['done', 'done']);
  });

  it('is so too if an earlier attempt of that call began it', async () => {
    const { run, after, sleep } = await nesting({ ...pipelines, twice: { retry: { delay: 1 } } });
    let message;
    const connect = ({ attemptNumber }) => {
      message ??= sleep(100).then(() => run('plain', () => 'handled'));
      return attemptNumber > 0 || failing()();
    };
    await after(100, run('twice', connect));
    expect(await message).toBe('handled');
  });

  it('is free at once under detach, which keeps other async context', async () => {
    const { run, after, sleep } = await nesting(pipelines);
    const tenant = new AsyncLocalStorage();
    const work = () => sleep(500).then(() => tenant.getStore());
    let mail;
    await after(
      1000,
      run('outer', () => tenant.run('acme', () => (mail = detach(() => run('plain', work))))),
    );
    expect(await mail).toBe('acme');
  });

  it('has detach call its function where there is no propagation, and refuse a promise', () => {
    expect(detach(() => 1)).toBe(1);
    expect(() => detach(Promise.resolve() as never)).toThrow('expects a function');
  });

  it("includes a saga's undo, which may use the slot of the call around it", async () => {
    const db = { timeout: 100, bulkhead: { permitLimit: 1, queueLimit: 9 } };
    const { run, get, after, sleep } = await nesting({ db });
    const journal = [];
    const undo = () => sleep(50).then(() => journal.push('undone'));
    const checkout = () =>
      runSaga(async (saga) => {
        await saga.step('hold', { pipeline: get('db'), run: () => 1, undo });
        await saga.step('ship', { run: hang });
      });
    expect(await after(1000, run('db', checkout))).toMatchObject({ code: 'TIMEOUT' });
    expect(journal).toEqual(['undone']);
  });

  it('does not include the undo of a step that the abort found in a queue', async () => {
    const one = { bulkhead: { permitLimit: 1, queueLimit: 1 } };
    const { run, get, after } = await nesting({ ...pipelines, one });
    void run('one', hang);
    const undone = [];
    const step = {
      pipeline: get('one'),
      undoPipeline: get('plain'),
      run: hang,
      undo: () => undone.push(1),
    };
    let saga;
    await after(
      100,
      run('outer', () => (saga = runSaga((it) => it.step('hold', step)))),
    );
    expect([await after(0, saga), undone]).toMatchObject([TIMEOUT, []]);
  });

  it("includes the calls of a saga's step, whose late result must still be undone", async () => {
    const { run, after, sleep } = await nesting(pipelines);
    const undone = [];
    const charge = () => run('plain', () => sleep(150).then(() => 'charge'));
    const step = { run: charge, undo: (result) => undone.push(result) };
    await after(
      200,
      run('outer', () => runSaga((it) => it.step('pay', step))),
    );
    expect(undone).toEqual([undefined, 'charge']);
  });

  it("includes a saga's confirm", async () => {
    const { run, after, sleep } = await nesting(pipelines);
    let saga;
    const confirm = () => sleep(150).then(() => run('plain', () => 'captured'));
    await after(
      1000,
      run('outer', () => (saga = runSaga((it) => it.step('hold', { run: () => 1, confirm })))),
    );
    expect(await saga).toBe(1);
  });

  it('includes a shared flight, for as long as any caller waits', async () => {
    const { run, after, sleep } = await nesting({
      ...pipelines,
      shared: { dedupe: { key: () => 1 } },
    });
    const load = () => run('shared', () => run('plain', () => sleep(500).then(() => 'loaded')));
    const first = run('outer', load).catch((error) => error.code);
    expect([await after(1000, load()), await first]).toEqual(['loaded', 'TIMEOUT']);
  });

  it('includes a token refresh, whose token serves the next request', async () => {
    const { run, get, after, sleep } = await nesting(pipelines);
    let refreshes = 0;
    const refresh = () => run('plain', () => sleep(500).then(() => `token-${++refreshes}`));
    const fetch = async (input, init) => {
      const token = new Request(input, init).headers.get('authorization');
      return new Response(null, { status: token === 'Bearer token-1' ? 200 : 401 });
    };
    const origin = 'http://bank.test';
    const send = resilientFetch(get('plain'), { fetch, auth: { refresh, origins: [origin] } });
    const status = () => run('outer', async () => (await send(origin)).status);
    expect(await after(1000, status())).toMatchObject(TIMEOUT);
    expect(await after(1000, status())).toBe(200);
  });
});

describe('a stream', () => {
  it('is ended after its first item by the abort of the call that reads it', async () => {
    const { run, get, after } = await nesting(pipelines);
    const ended = [];
    const source = new Observable((to) => (to.next(1), () => ended.push('observable')));
    const items = {
      [Symbol.asyncIterator]: (steps = [Promise.resolve({ value: 1 })]) => ({
        next: () => steps.pop() ?? hang(),
        return: async () => ended.push('iterator'),
      }),
    };
    const read = async () => {
      for await (const item of get('plain').iterate(() => items)) void item;
    };
    await after(
      100,
      run('outer', () =>
        Promise.allSettled([lastValueFrom(get('plain').observe(() => source)), read()]),
      ),
    );
    expect(ended.sort()).toEqual(['iterator', 'observable']);
  });

  it('passes such an abort on to the calls that its source is making', async () => {
    const { run, get, after } = await nesting(pipelines);
    let inner;
    const source = () =>
      of(1, 2).pipe(concatMap((value) => (value === 1 ? of(1) : (inner = run('plain', hang)))));
    await after(
      100,
      run('outer', () => lastValueFrom(get('plain').observe(source))),
    );
    expect(await after(0, inner)).toMatchObject({ name: 'AbortError' });
  });

  it("leaves its subscriber's calls under the subscriber's deadline", async () => {
    const { run, get, after, sleep } = await nesting(pipelines);
    const source = () => {
      const values = new Subject();
      void sleep(1)
        .then(() => values.next(1))
        .then(() => sleep(1))
        .then(() => values.next(2));
      return values;
    };
    let second;
    const each = (value) => (value === 1 ? of(0) : (second = run('plain', hang)));
    await after(
      100,
      run('outer', () => lastValueFrom(get('plain').observe(source).pipe(concatMap(each)))),
    );
    expect(await after(0, second)).toMatchObject(TIMEOUT);
  });
});

it('names a wrong part of propagation at start-up', async () => {
  const error = await mistakes(start({ propagation: { retrys: false, disconnect: 'POST' } }));
  expect(error).toMatch(/propagation\.retrys.*did you mean retries/);
  expect(error).toContain('propagation.disconnect');
});
