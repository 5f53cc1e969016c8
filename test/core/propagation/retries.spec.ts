import { Injectable, NotFoundException } from '@nestjs/common';
import { detach, Retry, TotalTimeout } from 'nestjs-resilience-pipelines';
import { errorWith, hang } from '../../support/calls.js';
import { Around } from '../../support/decorate.js';
import { failing, nesting } from '../../support/nesting.js';

const retry = { maxRetryAttempts: 3, delay: 0 };
const pipelines = { a: { retry }, b: { retry }, plain: {} };
const wrap = (cause) => Promise.reject(new Error('wrapped', { cause }));

describe('retries inside retries', () => {
  it.each([
    [true, 4],
    [false, 64],
    [{ retries: false }, 64],
  ])('with propagation %j make %i attempts through three layers', async (propagation, attempts) => {
    const { run, after } = await nesting(pipelines, { propagation });
    const work = failing();
    await after(
      1000,
      run('a', () => run('b', () => run('a', work))),
    );
    expect(work.runs).toBe(attempts);
  });

  it.each([
    ['as a cause', (call) => call.catch(wrap).catch(wrap)],
    ['in an AggregateError', (call) => Promise.any([call])],
  ])('recognise the error %s, through a pipeline without a retry', async (_, around) => {
    const { run, after } = await nesting(pipelines);
    const work = failing();
    await after(
      1000,
      run('a', () => run('plain', () => around(run('b', work)))),
    );
    expect(work.runs).toBe(4);
  });

  it('recognise a response, and a value that is no object', async () => {
    const { run, after } = await nesting(pipelines);
    let runs = 0;
    await after(
      1000,
      run('a', () => run('b', () => (runs++, new Response(null, { status: 503 })))),
    );
    const text = failing(() => 'down');
    await after(
      1000,
      run('a', () => run('b', text)),
    );
    expect([runs, text.runs]).toEqual([4, 4]);
  });

  it.each([
    ['the response', (response) => ({ response })],
    ['its headers', ({ headers }) => ({ headers })],
  ])('recognise an error that was made from a response and keeps %s', async (_, keep) => {
    const { run, after } = await nesting(pipelines);
    let runs = 0;
    const ask = () => run('b', () => (runs++, new Response(null, { status: 503 })));
    await after(
      1000,
      run('a', () => ask().then((it) => Promise.reject(errorWith(keep(it))))),
    );
    expect(runs).toBe(4);
  });

  it('recognise a response inside an error, although its headers were replaced', async () => {
    const { run, after } = await nesting(pipelines);
    let runs = 0;
    const answer = () => (runs++, { status: 503, statusText: '', headers: {}, config: {} });
    const ask = () =>
      run('b', answer).then((response) => {
        response.headers = {};
        throw errorWith({ response });
      });
    await after(1000, run('a', ask));
    expect(runs).toBe(4);
  });

  it('still retry a value that is no object, unless it is the one given up on', async () => {
    const { run, after } = await nesting(pipelines);
    const [alone, other] = [failing(() => undefined), failing(() => 'other')];
    await after(1000, run('a', alone));
    await after(
      1000,
      run('a', () =>
        run(
          'b',
          failing(() => 'down'),
        ).catch(other),
      ),
    );
    expect([alone.runs, other.runs]).toEqual([4, 4]);
  });

  it.each([
    [503, 1],
    [404, 4],
  ])(
    'take a %i that forbids a retry for spent only if it is a failure',
    async (status, attempts) => {
      const eager = { retry: { ...retry, shouldHandle: [status], respectRetryAfter: false } };
      const { run, after } = await nesting({ ...pipelines, eager });
      let runs = 0;
      const headers = { 'x-should-retry': 'false' };
      const answer = () => (runs++, new Response(null, { status, headers }));
      const wrap = (response) => Promise.reject(errorWith({ status, cause: response }));
      await after(
        1000,
        run('eager', () => run('plain', answer).then(wrap)),
      );
      expect(runs).toBe(attempts);
    },
  );

  it('still retry an answer that an inner fallback has made', async () => {
    const empty = { rows: [] };
    const inner = { fallback: { value: empty }, retry };
    const outer = { retry: { ...retry, shouldHandle: ({ outcome }) => outcome.result === empty } };
    const { run, after } = await nesting({ inner, outer });
    const work = failing();
    await after(
      1000,
      run('outer', () => run('inner', work)),
    );
    expect(work.runs).toBe(16);
  });

  it("are spent behind somebody else's decorator too", async () => {
    const work = failing();
    @Injectable()
    class Shop {
      @TotalTimeout('1m') @Around([]) @Retry(retry) async charge() {
        return work();
      }
    }
    const { app, run, after } = await nesting(pipelines, {}, [Shop]);
    await after(
      1000,
      run('a', () => app.get(Shop).charge()),
    );
    expect(work.runs).toBe(4);
  });

  it('give the caller the error where no call is around them', async () => {
    const { run, after } = await nesting(pipelines);
    const call = run('a', failing(), { signal: new AbortController().signal });
    expect(await after(1000, call)).toMatchObject({ message: 'down' });
  });

  it('do not hold one error object against a later call', async () => {
    const { run, after } = await nesting(pipelines);
    const error = new Error('down');
    const work = failing(() => error);
    await after(
      1000,
      run('a', () => run('b', work)),
    );
    await after(
      1000,
      run('a', () => run('plain', work)),
    );
    expect(work.runs).toBe(8);
  });

  it.each([
    ['has no retry', {}, 4],
    ['allows no retry', { retry: { maxRetryAttempts: 0 } }, 4],
    ['does not handle the error', { retry: { ...retry, shouldHandle: ['other'] } }, 4],
    ['has no budget left', { retry: { ...retry, budget: { ratio: 0, minPerSecond: 0 } } }, 1],
    ['has hedged', { hedging: { delay: 0, maxHedgedAttempts: 1 } }, 2],
    ['throws from its fallback', { retry, fallback: { fallbackAction: failing() } }, 4],
  ])('go by whether the inner pipeline has tried again: it %s', async (_, inner, attempts) => {
    const { run, after } = await nesting({ ...pipelines, inner });
    const work = failing();
    await after(
      1000,
      run('a', () => run('inner', work)),
    );
    expect(work.runs).toBe(attempts);
  });

  it('take a total timeout that cut the retries short for their end', async () => {
    const inner = { totalTimeout: 150, retry, timeout: 100 };
    const { run, after } = await nesting({ ...pipelines, inner });
    let runs = 0;
    await after(
      '1m',
      run('a', () => run('inner', () => (runs++, hang()))),
    );
    expect(runs).toBe(2);
  });

  it("do so for an outer attempt's timeout too", async () => {
    const { run, after } = await nesting({ a: { retry, timeout: 100 }, b: { retry, timeout: 30 } });
    let runs = 0;
    await after(
      '1m',
      run('a', () => run('b', () => (runs++, hang()))),
    );
    expect(runs).toBe(4);
  });

  it("still retry the outer call's own errors, and an answer that it asks for", async () => {
    const outer = { retry: { ...retry, shouldHandle: [404, 'Error'] } };
    const { run, after } = await nesting({ ...pipelines, outer });
    const own = failing();
    await after(
      1000,
      run('outer', () => run('b', failing()).catch(own)),
    );
    const missing = failing(() => new NotFoundException());
    await after(
      1000,
      run('outer', () =>
        run('b', ({ attemptNumber }) => (attemptNumber ? missing() : failing()())),
      ),
    );
    expect([own.runs, missing.runs]).toEqual([4, 4]);
  });

  it('stay spent when the circuit opens between two attempts', async () => {
    const inner = { retry, circuitBreaker: { consecutiveFailures: 2 } };
    const outer = { retry: { ...retry, shouldHandle: ['CIRCUIT_OPEN'], respectRetryAfter: false } };
    const { run, after, events } = await nesting({ inner, outer });
    await after(
      1000,
      run('outer', () => run('inner', failing())),
    );
    expect(events('OnRetry').map(({ pipeline }) => pipeline)).toEqual(['inner', 'inner']);
  });

  it('are not hedged, while a breaker and a fallback still see the error', async () => {
    const outer = {
      fallback: { value: 'covered' },
      hedging: { delay: Infinity, maxHedgedAttempts: 3 },
      circuitBreaker: { consecutiveFailures: 1 },
    };
    const { run, after, get, events } = await nesting({ ...pipelines, outer });
    const work = failing();
    expect(
      await after(
        1000,
        run('outer', () => run('b', work)),
      ),
    ).toBe('covered');
    expect([work.runs, events('OnHedging'), get('outer').circuitState]).toEqual([4, [], 'open']);
  });

  it('are not hedged where the answer forbids a retry', async () => {
    const { run, after } = await nesting({ outer: { hedging: { delay: Infinity } } });
    const work = failing(() => errorWith({ status: 503, headers: { 'x-should-retry': 'false' } }));
    await after(1000, run('outer', work));
    expect(work.runs).toBe(1);
  });

  it('are not spent by a hedge that has had an answer', async () => {
    const outer = { retry: { ...retry, shouldHandle: [404] } };
    const { run, after } = await nesting({ outer, inner: { hedging: { delay: Infinity } } });
    const missing = failing(() => new NotFoundException());
    const work = ({ attemptNumber }) => (attemptNumber ? missing() : failing()());
    await after(
      1000,
      run('outer', () => run('inner', work)),
    );
    expect(missing.runs).toBe(4);
  });

  it.each([
    ['has no retry', {}, 4],
    ['calls a pipeline that retries', { retry }, 1],
  ])('are spent, or not, for the later caller of a flight that %s', async (_, inner, calls) => {
    const { run, after, sleep } = await nesting({
      ...pipelines,
      inner,
      shared: { dedupe: { key: () => 1 } },
    });
    const load = () => run('shared', () => sleep(1).then(() => run('inner', failing())));
    let made = 0;
    await after(1000, Promise.allSettled([load(), run('a', () => (made++, load()))]));
    expect(made).toBe(calls);
  });

  it('are spent for every caller of a shared flight', async () => {
    const shared = { dedupe: { key: () => 1 }, retry: { ...retry, delay: 10 } };
    const { run, after } = await nesting({ ...pipelines, shared });
    const work = failing();
    await after(1000, Promise.allSettled([1, 2].map(() => run('a', () => run('shared', work)))));
    expect(work.runs).toBe(4);
  });

  it('multiply as written within one pipeline, and across detach', async () => {
    const both = (it) => it.addRetry(retry).addPipeline('b');
    const { run, after } = await nesting({ ...pipelines, both });
    const [composed, detached] = [failing(), failing()];
    await after(1000, run('both', composed));
    await after(
      1000,
      run('a', () => detach(() => run('b', detached))),
    );
    expect([composed.runs, detached.runs]).toEqual([16, 16]);
  });
});
