import { getEventListeners } from 'node:events';
import * as fc from 'fast-check';
import { ChaosError, createPipeline, ResilienceError } from 'nestjs-resilience-pipelines/core';
import { Observable } from 'rxjs';
import { boom, hang, start } from '../support/calls.js';
import { FakeClock } from '../support/clock.js';
import {
  addKind,
  between,
  cycle,
  delay,
  KINDS,
  maybe,
  STRATEGIES,
} from '../support/random-strategies.js';

const scenarios = fc.record({
  settings: fc.record(STRATEGIES),
  kinds: fc.shuffledSubarray(KINDS, { minLength: 2 }),
  builder: fc.boolean(),
  streams: fc.boolean(),
  partitioned: fc.boolean(),
  draws: fc.array(between(0, 99), { minLength: 5 }),
  attempts: fc.array(fc.record({ takes: delay, fails: fc.boolean(), heeds: fc.boolean() }), {
    minLength: 3,
  }),
  calls: fc.array(
    fc.record({
      gap: fc.constantFrom(0, 0, 10, 30),
      operationKey: fc.constantFrom('a', 'b', 'c'),
      abortAfter: maybe(delay),
      unsubscribes: fc.boolean(),
    }),
    { minLength: 4, maxLength: 12 },
  ),
});

/** The most permits that the algorithm may give in any stretch of one window. */
const mostInWindow = ({ algorithm, permitLimit }) =>
  algorithm === 'sliding-window' ? permitLimit : 2 * permitLimit;

/** A strategy that tells of each attempt that passes it. */
const watcher = (onAttempt) => ({
  kind: 'watcher',
  create: () => ({ execute: (next, context) => onAttempt(() => next(context), context) }),
});

async function play(scenario) {
  const { settings, builder, streams, partitioned } = scenario;
  // Callers cannot share an Observable.
  const kinds = scenario.kinds.filter((kind) => !streams || !['cache', 'dedupe'].includes(kind));
  const has = (kind) => kinds.includes(kind);
  const clock = new FakeClock();
  const [draw, nextAttempt] = [cycle(scenario.draws), cycle(scenario.attempts)];
  let calm = false;
  const options = { clock, random: () => (calm ? 0.99 : draw() / 100) };

  const faults = [];
  const running = new Map();
  const permits = [];
  const occupy = ({ partition }) => {
    const add = (change) => running.set(partition, (running.get(partition) ?? 0) + change);
    add(1);
    if (has('bulkhead') && running.get(partition) > settings.bulkhead.permitLimit) {
      faults.push('bulkhead exceeded');
    }
    return () => add(-1);
  };
  const spend = ({ partition }) => {
    const { rateLimiter } = settings;
    permits.push({ partition, at: clock.now() });
    const recent = permits.filter(
      (it) => it.partition === partition && clock.now() - it.at < rateLimiter.window,
    );
    if (recent.length > mostInWindow(rateLimiter)) faults.push('rate exceeded');
  };

  // In any order but the standard one, a limit holds for what is directly inside it.
  const slots = createPipeline({ bulkhead: settings.bulkhead }, options);
  const recipe = (chain) => {
    for (const kind of kinds) {
      if (kind === 'bulkhead') chain.addPipeline(slots);
      else addKind(chain, kind, settings[kind]);
      if (kind === 'rateLimiter') chain.addStrategy(watcher((next, it) => (spend(it), next())));
      if (kind !== 'bulkhead') continue;
      chain.addStrategy(
        watcher((next, context) => {
          const leave = occupy(context);
          return next().finally(leave);
        }),
      );
    }
  };
  const definition = Object.fromEntries(kinds.map((kind) => [kind, settings[kind]]));
  const pipeline = createPipeline(builder ? recipe : definition, options);

  /** Starts an attempt, and gives the function that ends it. */
  const begin = (context) => {
    if (context.signal.aborted) faults.push('aborted work was started');
    if (builder) return () => {};
    if (has('rateLimiter') && !has('bulkhead') && !has('chaos')) spend(context);
    return occupy(context);
  };
  const work = (context) =>
    new Promise((resolve, reject) => {
      const { takes, fails, heeds } = nextAttempt();
      const end = begin(context);
      const finish = (settle, value) => {
        context.signal.removeEventListener('abort', onAbort);
        cancel();
        end();
        settle(value);
      };
      const onAbort = () => finish(reject, context.signal.reason);
      const cancel = clock.schedule(
        () => finish(fails ? reject : resolve, fails ? boom : 'ok'),
        takes,
      );
      if (heeds) context.signal.addEventListener('abort', onAbort);
    });
  let subscribed = 0;
  const stream = (context) =>
    new Observable((subscriber) => {
      const { takes, fails } = nextAttempt();
      subscribed++;
      subscriber.add(() => subscribed--);
      subscriber.add(begin(context));
      subscriber.add(
        clock.schedule(() => (fails ? subscriber.error(boom) : subscriber.next('ok')), takes),
      );
      subscriber.add(clock.schedule(() => subscriber.complete(), takes + 20));
    });

  const calls = [];
  for (const { gap, operationKey, abortAfter, unsubscribes } of scenario.calls) {
    const controller = new AbortController();
    const { signal } = controller;
    const reason = new Error('left');
    const endings = [];
    const given = { signal, operationKey, partition: partitioned ? operationKey : undefined };
    const succeed = () => endings.push('success');
    const fail = (error) => {
      const known = error instanceof ResilienceError || error instanceof ChaosError;
      if (error !== boom && error !== reason && !known) faults.push(error);
      endings.push(error);
    };
    const subscription = streams
      ? pipeline.observe(stream, given).subscribe({ complete: succeed, error: fail })
      : void pipeline.execute(work, given).then(succeed, fail);
    const leave = () => {
      if (endings.length > 0) return;
      if (subscription && unsubscribes) {
        subscription.unsubscribe();
        return endings.push('unsubscribed');
      }
      controller.abort(reason);
      clock.schedule(() => endings[0] === reason || faults.push('abort not heeded at once'), 0);
    };
    if (abortAfter !== undefined) clock.schedule(leave, abortAfter);
    calls.push({ signal, endings });
    if (gap) await clock.advance(gap);
  }
  await clock.advance('10s');

  expect(faults).toEqual([]);
  expect(calls.map(({ endings }) => endings.length)).toEqual(calls.map(() => 1));
  expect(calls.flatMap(({ signal }) => getEventListeners(signal, 'abort'))).toEqual([]);
  expect({ timers: clock.pendingTimers, subscribed }).toEqual({ timers: 0, subscribed: 0 });
  if (!has('bulkhead')) return;

  // Each of these calls keeps its slot for ever, and its abort leaves the other strategies as they are.
  calm = true;
  const { permitLimit } = settings.bulkhead;
  for (const partition of partitioned ? ['a', 'b', 'c'] : [undefined]) {
    let held = 0;
    for (let count = 0; count <= permitLimit; count++) {
      const controller = new AbortController();
      const hold = () => (held++, controller.abort(), hang());
      const given = { signal: controller.signal, operationKey: `${partition}${count}`, partition };
      start(builder ? slots : pipeline, hold, given);
      await clock.advance('10s');
    }
    expect(held).toBe(permitLimit);
  }
}

// Jest itself fails a test during which a rejection goes unhandled.
it('settles every call once, within its limits, and leaves nothing behind, in any pipeline', async () => {
  await fc.assert(fc.property(scenarios, play), { seed: 3, numRuns: 600, endOnFailure: true });
}, 60_000);
