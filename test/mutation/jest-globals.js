// Enough of Jest's globals to run the specs under Mocha, which keeps modules loaded between mutants.
import { performance } from 'node:perf_hooks';
import { clearInterval, setInterval } from 'node:timers';
import { ModernFakeTimers } from '@jest/fake-timers';
import { expect } from 'expect';
import * as fc from 'fast-check';
import { bind } from 'jest-each';
import { ModuleMocker } from 'jest-mock';
import { slowTests } from './batches.js';

const mocker = new ModuleMocker(globalThis);
const timers = new ModernFakeTimers({ global: globalThis, config: { fakeTimers: {} } });

export const jest = {
  fn: (body) => mocker.fn(body),
  spyOn: (...args) => mocker.spyOn(...args),
  restoreAllMocks: () => mocker.restoreAllMocks(),
  useFakeTimers: (options) => timers.useFakeTimers(options),
  useRealTimers: () => timers.useRealTimers(),
  advanceTimersByTime: (ms) => timers.advanceTimersByTime(ms),
  advanceTimersByTimeAsync: (ms) => timers.advanceTimersByTimeAsync(ms),
  getTimerCount: () => timers.getTimerCount(),
  setSystemTime: (time) => timers.setSystemTime(time),
  setTimeout() {},
};

/** The titles of the suites that start a server, which takes too long for each mutant. */
const NEEDS_REDIS = /(with a RedisStore|in Redis)$/;

const TICK = 10;
const idleTime = () => performance.nodeTiming.idleTime;

/** Fails a test that hangs. Only idle time counts, so that a busy machine kills no mutant. */
const impatient = (body, patience) => () =>
  new Promise((resolve, reject) => {
    const limit = idleTime() + patience;
    const ticker = setInterval(() => {
      if (idleTime() < limit) return;
      clearInterval(ticker);
      reject(new Error('The test hung'));
    }, TICK);
    (async () => body())()
      .then(() => resolve(), reject)
      .finally(() => clearInterval(ticker));
  });

export function install(patience) {
  const mocha = { ...globalThis };
  // Stryker selects tests by title, and the rows of a table may share one.
  let count = 0;
  const it = (title, body) => {
    if (slowTests.some((part) => title.includes(part))) return;
    mocha.it(`${title} #${++count}.`, impatient(body, patience));
  };
  const describe = (title, body) => {
    if (!NEEDS_REDIS.test(title)) mocha.describe(title, () => void body());
  };
  it.each = bind(it, false);
  describe.each = bind(describe, false);
  describe.skip = () => {};
  const hook = (name) => (body) => mocha[name](impatient(body, patience));
  Object.assign(globalThis, {
    expect,
    it,
    describe,
    beforeAll: hook('before'),
    afterAll: hook('after'),
    beforeEach: hook('beforeEach'),
    afterEach: hook('afterEach'),
  });
  // A test that a mutant breaks never reaches its own clean-up.
  mocha.afterEach(() => {
    jest.useRealTimers();
    jest.restoreAllMocks();
  });
  fc.configureGlobal({ endOnFailure: true });
}
