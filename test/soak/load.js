// The callers: each sends a call, judges how it ended, and sends the next.
import { getEventListeners } from 'node:events';
import { ChaosError, ResilienceError } from 'nestjs-resilience-pipelines';
import { FALLBACK, lanesOf } from './application.js';
import { ambient, draw, FAULT, nextTurn, NOT_FOUND, Result } from './dependency.js';
import { count, fail } from './ledger.js';
import { Operator } from './operator.js';

const CALLERS = 200;
const KEYS = Array.from({ length: 50 }, (_, index) => `key-${index}`);
// Only the start of each round has an AsyncLocalStorage, so that calls run both with one and without.
const ROUND = 100_000;
const TRACKED = 20_000;
const ABORTED = new Error('The caller gave up');
const LEFT = Symbol('unsubscribed');

/** Subscribes, as a promise of the last value. Some subscribers leave early. */
function consume(observable, call) {
  return new Promise((resolve, reject) => {
    const values = [];
    const subscription = observable.subscribe({
      next: (value) => values.push(value),
      error: reject,
      complete() {
        if (values.length !== 2) fail('an Observable lost or repeated values', values);
        resolve(values.at(-1));
      },
    });
    if (draw(call.seed, call.id, 3) > 0.05) return;
    subscription.unsubscribe();
    resolve(LEFT);
  });
}

function send(call, signal) {
  const sent = call.lane.send(call, signal);
  return call.lane.observable ? consume(sent, call) : sent;
}

function judgeResult(call, result) {
  const { lane } = call;
  if (result === FALLBACK) return;
  if (result === LEFT) return count('unsubscribed early');
  if (result instanceof Result) result.close();
  if (result?.id === call.id) count(lane.name);
  else if (lane.sharesResults && result?.key === call.key) count(lane.sharesResults);
  else fail('a call got a result that is not its own', { lane: lane.name, result });
}

function judgeError(call, error, signal) {
  if (error === ABORTED && signal?.aborted) count('caller abort');
  else if (error instanceof ResilienceError) count(error.code);
  else if (error !== FAULT && error !== NOT_FOUND && !(error instanceof ChaosError))
    fail(`an unexpected error in ${call.lane.name}`, error);
}

export class Load {
  started = 0;
  settled = 0;
  /** Each caller's call in flight. */
  pending = new Array(CALLERS).fill(undefined);
  /** As an application's shutdown signal is: one for every call that has none of its own. */
  longLived = new AbortController().signal;

  constructor(app, seed) {
    this.seed = seed;
    this.lanes = lanesOf(app);
    this.lots = this.lanes.flatMap((lane) => new Array(lane.weight).fill(lane));
    this.operator = new Operator(app);
  }

  /** Resolves when that many calls have been made in all, and have settled. */
  async runTo(total) {
    while (this.started < total) {
      const stop = Math.min(
        total,
        Math.ceil((this.started + 1 - TRACKED) / ROUND) * ROUND + TRACKED,
      );
      await Promise.all(this.pending.map((_, caller) => this.keepCalling(caller, stop)));
      ambient.disable();
    }
    await this.operator.idle;
  }

  async keepCalling(caller, total) {
    while (this.started < total) {
      const call = (this.pending[caller] = this.nextCall());
      const signal = this.signalFor(call);
      const { lane } = call;
      try {
        const sent = call.tracked ? ambient.run(call, send, call, signal) : send(call, signal);
        judgeResult(call, await sent);
      } catch (error) {
        judgeError(call, error, signal);
      }
      this.settled++;
      this.pending[caller] = undefined;
      if (signal && signal !== this.longLived && getEventListeners(signal, 'abort').length)
        fail("a listener was left on a caller's signal", lane.name);
      // Calls that settle in microtasks alone would starve the timers.
      if (call.id % 4 === 0) await nextTurn();
    }
  }

  nextCall() {
    const { seed, lots, operator } = this;
    const id = this.started++;
    operator.before(id);
    const lane = lots[Math.floor(draw(seed, id, 0) * lots.length)];
    const key = Math.floor(draw(seed, id, 1) * KEYS.length);
    const isolation = lane.isolated && operator.isolations[lane.isolated];
    return {
      id,
      seed,
      lane,
      key: KEYS[key],
      tracked: id % ROUND < TRACKED,
      isolation,
      // A few regular tenants among keys that never come again.
      partition: lane.partitioned ? `tenant-${key < 25 ? key % 3 : id}` : undefined,
      inOutage: operator.inOutage(id),
      startedAt: performance.now(),
      attempts: 0,
      abortedBefore: false,
    };
  }

  signalFor(call) {
    if (call.lane.noSignal) return undefined;
    const lot = draw(call.seed, call.id, 2);
    if (lot > 0.02) return lot > 0.5 ? this.longLived : undefined;
    const controller = new AbortController();
    const abort = () => controller.abort(ABORTED);
    call.abortedBefore = lot < 0.002;
    if (call.abortedBefore) abort();
    else if (lot < 0.008) void Promise.resolve().then(abort);
    else if (lot < 0.014) setImmediate(abort);
    else if (lot < 0.017) setTimeout(abort, 3);
    return controller.signal;
  }
}
