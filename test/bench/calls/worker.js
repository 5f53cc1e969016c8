import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { load } from '../support/load.js';
import { serve } from '../support/processes.js';
import { openCircuit, prove, provePropagation } from './proof.js';

const SETTINGS = {
  retries: 3,
  delay: 1,
  timeout: 60_000,
  threshold: 10,
  breakDuration: 600_000,
  permits: 10,
  queued: Infinity,
};

let runs = 0;
let gate;

/** Every contender of a row runs the same one of these. */
const WORK = {
  async succeeds(id) {
    runs++;
    return { id, status: 'paid' };
  },
  async readsSignal(id, signal) {
    if (!signal.aborted) runs++;
    return { id, status: 'paid' };
  },
  async fails() {
    runs++;
    throw new Error('down');
  },
  async waits(id) {
    runs++;
    await gate;
    return { id, status: 'paid' };
  },
};

await serve(async ({ library, work, ...options }) => {
  const { create } = await import(`./contenders/${library}.js`);
  if (options.ownStorage) new AsyncLocalStorage().enterWith('a request');
  const contender = await create(options, WORK[work], SETTINGS);
  const { call, refusal, recordedCalls } = contender;
  if (work === 'fails') await openCircuit(contender);

  let [id, refusals] = [0, 0];
  const succeed = () => call(id++);
  const count = (error) => refusal(error) && refusals++;
  const beRefused = () => call(id++).catch(count);
  const nanoseconds = ({ calls, seconds }) => (seconds * 1e9) / calls;

  /** Starts `size` calls, runs `whileHeld`, and lets them all finish. */
  async function crowd(size, whileHeld) {
    let release;
    gate = new Promise((resolve) => (release = resolve));
    runs = 0;
    const calls = Array.from({ length: size }, (_, index) => call(index));
    await turn();
    const admitted = options.strategies.includes('bulkhead') ? SETTINGS.permits : size;
    assert.equal(runs, admitted, 'the wrong number of calls is in flight');
    const seen = whileHeld?.();
    release();
    for (let index = 0; index < size; index++) assert.equal((await calls[index]).id, index);
    assert.equal(runs, size, 'not every call ran the work once');
    return seen;
  }

  function liveBytes() {
    gc();
    return process.memoryUsage().heapUsed;
  }

  return {
    /** Nanoseconds a call, one call at a time. */
    async cost(ms) {
      runs = refusals = 0;
      const refused = work === 'fails';
      const round = await load(refused ? beRefused : succeed, { ms, batch: 500 });
      const expected = refused ? [0, round.calls] : [round.calls, 0];
      assert.deepEqual([runs, refusals], expected, 'runs of the work, and refusals');
      return nanoseconds(round);
    },

    /** Bytes that a call keeps alive while it is in flight. */
    async heap(size) {
      const before = liveBytes();
      return ((await crowd(size, liveBytes)) - before) / size;
    },

    /** Nanoseconds a call, for `calls` calls in crowds of `size`. */
    async crowdCost({ size, calls }) {
      const start = performance.now();
      for (let done = 0; done < calls; done += size) await crowd(size);
      return nanoseconds({ calls, seconds: (performance.now() - start) / 1000 });
    },

    /** Comes last, since its failures would change how the timed code is compiled. */
    async verify() {
      if (recordedCalls) assert.equal(await recordedCalls(), id, 'calls that the SDK recorded');
      if (work !== 'fails') assert.deepEqual(await call(7), { id: 7, status: 'paid' });
      const fresh = (probe, settings) => create(options, probe, { ...SETTINGS, ...settings });
      await prove(options.strategies, fresh);
      if (options.module?.propagation) await provePropagation(fresh);
    },
  };
});
