import { getEventListeners } from 'node:events';
import { jest } from '@jest/globals';
import { runSaga, SagaError, stepKey } from 'nestjs-resilience-pipelines/core';
import { of } from 'rxjs';
import { boom, fail, hang, script, setUp } from '../support/calls.js';
import { flush } from '../support/clock.js';

let log: string[];
beforeEach(() => void (log = []));

/** Starts a step that gives its name and logs its undo and confirm. */
const step = (saga, name, options = {}) =>
  saga.step(name, {
    run: () => name,
    undo: (result) => void log.push(`undo ${name} ${result}`),
    confirm: (result) => void log.push(`confirm ${result}`),
    ...options,
  });
const inTurn = (steps, options?) =>
  runSaga(async (saga) => {
    for (const [name, each] of Object.entries(steps)) await step(saga, name, each);
    return 'done';
  }, options);
const caught = (promise) => promise.catch((error) => error);
const other = new Error('other');

describe('a saga', () => {
  it('confirms in order and gives the result', async () => {
    expect(await inTurn({ a: {}, b: {} })).toBe('done');
    expect(log).toEqual(['confirm a', 'confirm b']);
  });

  it.each([boom, undefined])('undoes in reverse and rethrows %p', async (error) => {
    const steps = { a: {}, b: {}, c: { run: () => Promise.reject(error) }, d: {} };
    await expect(inTurn(steps)).rejects.toBe(error);
    expect(log).toEqual(['undo c undefined', 'undo b b', 'undo a a']);
  });

  it('goes on past a failed undo, and reports it with the original error', async () => {
    const undo = () => Promise.reject(other);
    const error = await caught(inTurn({ a: {}, b: { undo }, c: { run: fail } }));
    expect(error).toBeInstanceOf(SagaError);
    expect(error.cause).toBe(boom);
    expect(error.committed).toBe(false);
    expect(error.failures).toMatchObject([{ step: 'b', phase: 'undo', error: other, result: 'b' }]);
    expect(error.message).toMatch(/boom.*undo of step 'b'.*other/);
    expect(log).toEqual(['undo c undefined', 'undo a a']);
  });

  it('goes on past a failed confirm, and undoes nothing', async () => {
    expect(await caught(inTurn({ a: { confirm: fail }, b: {} }))).toMatchObject({
      committed: true,
      result: 'done',
      failures: [{ step: 'a', phase: 'confirm', error: boom }],
    });
    expect(log).toEqual(['confirm b']);
  });

  it('undoes an ignored failure, reports it, and confirms the rest', async () => {
    const onError = jest.fn();
    await inTurn({ a: {}, b: { run: fail, onFailure: 'ignore' }, c: {} }, { onError });
    expect(log).toEqual(['undo b undefined', 'confirm a', 'confirm c']);
    expect(onError.mock.calls).toMatchObject([[{ step: 'b', phase: 'run', error: boom }]]);
  });

  it('undoes only the failed step when its error is caught', async () => {
    await runSaga(async (saga) => {
      try {
        await step(saga, 'visa', { run: fail });
      } catch {
        await step(saga, 'amex');
      }
    });
    expect(log).toEqual(['undo visa undefined', 'confirm amex']);
  });
});

describe('keys', () => {
  async function keys(name, options) {
    const seen = [];
    const note = (_, { idempotencyKey, runKey }) => seen.push(idempotencyKey, runKey);
    const run = ({ idempotencyKey }) => seen.push(idempotencyKey);
    await inTurn({ [name]: { run, confirm: note } }, options);
    await caught(inTurn({ [name]: { undo: note }, last: { run: fail } }, options));
    return seen;
  }

  it('differ between run, confirm and undo, which can name the key of run', async () => {
    const [run, confirm, confirmed, undo, undone] = await keys('a', { idempotencyKey: 'cart\n🛒' });
    expect(new Set([run, confirm, undo]).size).toBe(3);
    expect([confirmed, undone]).toEqual([run, run]);
    expect(run).toMatch(/^[\da-f]{8}-[\da-f]{4}-8[\da-f]{3}-[89ab][\da-f]{3}-[\da-f]{12}$/);
  });

  it('stay the same from release to release', async () => {
    expect((await keys('a', { idempotencyKey: 'cart' }))[0]).toBe(
      'e837ee35-bac8-838a-ba48-606a479a1f1d',
    );
  });

  it.each([{ idempotencyKey: 'cart' }, { name: 'buy', idempotencyKey: 'cart', onError() {} }])(
    'can be computed without running the saga %j',
    async (saga) => {
      const [run, confirm, , undo] = await keys('a', saga);
      expect(stepKey(saga, 'a')).toBe(run);
      expect(stepKey(saga, 'a', 'run')).toBe(run);
      expect(stepKey(saga, 'a', 'confirm')).toBe(confirm);
      expect(stepKey(saga, 'a', 'undo')).toBe(undo);
    },
  );

  it.each([
    [['cart', 'a'], 'stepKey: options must be an object'],
    [[{ name: 'buy' }, 'a'], 'stepKey: idempotencyKey must be a non-empty string'],
    [[{ nme: 'buy', idempotencyKey: 'cart' }, 'a'], /unknown option .nme./],
    [[{ idempotencyKey: 'cart' }, ''], "the step's name must be a non-empty string"],
    [[{ idempotencyKey: 'cart' }, 'a', 'void'], "phase must be 'run', 'undo' or 'confirm'"],
  ])('are not computed from %j, which no saga would match', (args, message) => {
    expect(() => (stepKey as Function)(...args)).toThrow(message);
  });

  it('never collide between steps or sagas', async () => {
    const runs = await Promise.all([
      keys('b:c', { idempotencyKey: 'a' }),
      keys('c', { idempotencyKey: 'a:b' }),
      keys('c', { idempotencyKey: 'a' }),
      keys('c', { idempotencyKey: 'a', name: 'refund' }),
      keys('c', {}),
      keys('c', {}),
    ]);
    expect(new Set(runs.map(([run]) => run)).size).toBe(6);
  });

  it('hold across retries', async () => {
    const { pipeline } = setUp({ retry: { delay: 0 } });
    const [run, confirm] = [script(boom, 1), script(boom, 1)];
    await inTurn({ a: { pipeline, run, confirm } }, { name: 'buy' });
    const contexts = [...run.mock.calls.map(([c]) => c), ...confirm.mock.calls.map(([, c]) => c)];
    expect(contexts.map((c) => `${c.operationKey} ${c.attemptNumber}`)).toEqual([
      'buy.a 0',
      'buy.a 1',
      'buy.a.confirm 0',
      'buy.a.confirm 1',
    ]);
    expect(new Set(contexts.map((c) => c.idempotencyKey)).size).toBe(2);
  });
});

describe('steps that overlap', () => {
  it('are waited for before any undo', async () => {
    const { clock, after } = setUp({});
    const ended = caught(
      runSaga((saga) =>
        Promise.all([step(saga, 'a', { run: after(10, 'A') }), step(saga, 'b', { run: fail })]),
      ),
    );
    await clock.advance(9);
    expect(log).toEqual([]);
    await clock.advance(1);
    expect(await ended).toBe(boom);
    expect(log).toEqual(['undo b undefined', 'undo a A']);
  });

  it.each([
    ['before', fail, flush],
    ['after', () => flush().then(fail), () => {}],
  ])('fail the saga when one that nobody awaits fails %s the body ends', async (_, run, rest) => {
    const ended = runSaga(async (saga) => {
      void step(saga, 'a', { run });
      await rest();
    });
    await expect(ended).rejects.toBe(boom);
    expect(log).toEqual(['undo a undefined']);
  });

  it('are undone again, under a new key, when a timed-out attempt succeeds late', async () => {
    const { pipeline, clock, after } = setUp({ timeout: 10 });
    const [undo, onError] = [script(undefined, other), jest.fn()];
    const ended = caught(inTurn({ a: { pipeline, run: after(50, 'late'), undo } }, { onError }));
    await clock.advance(10);
    expect(await ended).toMatchObject({ code: 'TIMEOUT' });
    await clock.advance(40);
    const [[first, early], [second, late]] = undo.mock.calls;
    expect([first, second]).toEqual([undefined, 'late']);
    expect(late.idempotencyKey).not.toBe(early.idempotencyKey);
    expect(onError.mock.calls).toMatchObject([[{ phase: 'undo', error: other, result: 'late' }]]);
  });

  it('warn of a failed late undo when nobody listens', async () => {
    const warn = jest.spyOn(process, 'emitWarning').mockImplementation(() => {});
    const { pipeline, clock, after } = setUp({ timeout: 10 });
    void caught(inTurn({ a: { pipeline, run: after(50), undo: script(undefined, other) } }));
    await clock.advance(50);
    expect(warn).toHaveBeenCalledWith(expect.stringContaining("undo of step 'a'"), 'SagaWarning');
    warn.mockRestore();
  });
});

describe('an abort', () => {
  it('runs nothing if it came first', async () => {
    const body = jest.fn();
    await expect(runSaga(body, { signal: AbortSignal.abort(other) })).rejects.toBe(other);
    expect(body).not.toHaveBeenCalled();
  });

  it.each([
    ['an ignored step', (saga) => saga.step('b', { run: hang, onFailure: 'ignore' })],
    ['work between steps', hang],
  ])('interrupts %s, and does not reach the undos', async (_, wait) => {
    const caller = new AbortController();
    const undo = (_, { signal }) => log.push(`aborted ${signal.aborted}`);
    const ended = caught(
      runSaga((saga) => step(saga, 'a', { undo }).then(() => wait(saga)), {
        signal: caller.signal,
      }),
    );
    await flush();
    caller.abort(other);
    expect(await ended).toBe(other);
    expect(log).toEqual(['aborted false']);
    expect(getEventListeners(caller.signal, 'abort')).toEqual([]);
  });

  it('changes nothing once confirming has begun', async () => {
    const caller = new AbortController();
    const steps = { a: { confirm: () => caller.abort() }, b: {} };
    expect(await inTurn(steps, { signal: caller.signal })).toBe('done');
    expect(log).toEqual(['confirm b']);
  });
});

describe("a step's pipeline", () => {
  const circuitBreaker = { consecutiveFailures: 1 };

  it.each([
    [{ fallback: { value: null } }, fail, /boom/],
    [{ fallback: { value: null }, circuitBreaker }, () => {}, /answered in place of a.undo/],
    [{ circuitBreaker }, () => {}, /is open/],
    [{}, () => new Response('', { status: 500 }), /status 500/],
    [{}, () => of(1), /Observable/],
  ])('cannot hide an undo that did not happen: %j', async (definition, undo, message) => {
    const { pipeline } = setUp(definition);
    const error = await caught(inTurn({ a: { pipeline, run: fail, undo }, b: { run: fail } }));
    expect(error.failures).toMatchObject([{ step: 'a', phase: 'undo' }]);
    expect(error.failures[0].error.message).toMatch(message);
  });

  it('gives way to undoPipeline, and a step that it refused is not undone', async () => {
    const { pipeline } = setUp({ circuitBreaker });
    const a = { pipeline, undoPipeline: setUp({}).pipeline, run: fail };
    expect(await caught(inTurn({ a }))).toBe(boom);
    expect(await caught(inTurn({ a }))).toMatchObject({ code: 'CIRCUIT_OPEN' });
    expect(log).toEqual(['undo a undefined']);
  });
});

describe('a mistake', () => {
  it.each([
    ['a', {}, /Two steps are named 'a'/],
    ['', {}, /name must be a non-empty string/],
    ['b', { run: undefined }, /run must be a function/],
    ['b', { udno: fail }, /did you mean undo/],
    ['b', { pipeline: 'payments' }, /pipeline must be a pipeline/],
    ['b', { onFailure: 'retry' }, /'fail' or 'ignore'/],
  ])('in step %p %j fails the saga, even if caught', async (name, options, message) => {
    const ended = runSaga(async (saga) => {
      await step(saga, 'a');
      await caught(step(saga, name, options));
    });
    await expect(ended).rejects.toThrow(message);
    expect(log).toEqual(['undo a a']);
  });

  it('such as an empty key is refused', async () => {
    await expect(inTurn({}, { idempotencyKey: '' })).rejects.toThrow(/idempotencyKey must be/);
  });

  it('such as a step after the end runs nothing', async () => {
    const run = jest.fn();
    const saga = await runSaga((saga) => saga);
    await expect(saga.step('a', { run })).rejects.toThrow(/after its saga ended/);
    expect(run).not.toHaveBeenCalled();
  });
});
