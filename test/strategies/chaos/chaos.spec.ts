import { ChaosError, weighted } from 'nestjs-resilience-pipelines/core';
import {
  boom,
  disposable,
  disposals,
  errorOf,
  hang,
  script,
  setUp,
  start,
  thrower,
} from '../../support/calls.js';

const chaos = (options, draw = 0.5) =>
  setUp({ chaos: { injectionRate: 1, ...options } }, { random: () => draw });
const real = () => 'real';

describe('chaos', () => {
  it.each([
    [{ injectionRate: 0.6 }, 0.5, true],
    [{ injectionRate: 0.5 }, 0.5, false],
    [{ injectionRate: 0 }, 0, false],
    [{ injectionRate: undefined }, 0.0009, true],
    [{ injectionRate: undefined }, 0.001, false],
    [{ injectionRate: async () => 7 }, 0.99, true],
    [{ injectionRate: () => -1 }, 0, false],
    [{ enabled: false }, 0, false],
    [{ enabled: async ({ context }) => context.attemptNumber > 0 }, 0, false],
    [{ enabled: false, fault: { enabled: true } }, 0, true],
    [{ fault: { injectionRate: 0 } }, 0, false],
    [{ injectionRate: 0.1, randomizer: () => 0 }, 0.9, true],
    [{ fault: () => null }, 0, false],
  ])('with %p and a draw of %d injects: %p', async (options, draw, injects) => {
    const work = script('real');
    const { error } = await chaos({ fault: true, ...options }, draw).pipeline.executeOutcome(work);
    expect(error instanceof ChaosError).toBe(injects);
    expect(work).toHaveBeenCalledTimes(injects ? 0 : 1);
  });

  it.each([boom, () => boom, { error: boom }, { error: async () => boom }])(
    'throws the fault given as %p',
    async (fault) => {
      expect(await errorOf(chaos({ fault }).pipeline, real)).toBe(boom);
    },
  );

  it.each([
    [500, 500],
    [{ delay: '1s' }, 1000],
    [() => 20, 20],
    [true, 30_000],
  ])('with latency %p starts the call after %d ms', async (latency, ms) => {
    const onLatencyInjected = script(hang);
    const { pipeline, clock, events } = chaos({ latency, injectionRate: 0.6, onLatencyInjected });
    const call = start(pipeline, () => clock.now());
    await clock.advance(ms);
    expect(call.outcome.result).toBe(ms);
    expect(events('Chaos.OnLatency')).toMatchObject([{ latency: ms, strategy: 'Chaos.Latency' }]);
    expect(onLatencyInjected.mock.calls.flat()).toMatchObject([{ latency: ms }]);
  });

  it('lets a timeout end injected latency, and the call never starts', async () => {
    const { pipeline, clock } = setUp({ timeout: 10, chaos: { injectionRate: 1, latency: '1m' } });
    const work = script('real');
    const call = start(pipeline, work);
    await clock.advance(10);
    expect([call.outcome.error.code, clock.pendingTimers]).toEqual(['TIMEOUT', 0]);
    expect(work).not.toHaveBeenCalled();
  });

  it.each([
    [{ result: 0 }, 0],
    [{ result: null }, null],
    [async () => 'fake', 'fake'],
    [() => undefined, 'real'],
  ])('with outcome %p gives %p', async (outcome, expected) => {
    expect(await chaos({ outcome }).pipeline.execute(real)).toBe(expected);
  });

  it('awaits a behaviour before the call, and fails if it throws', async () => {
    const { pipeline, clock, after } = chaos({ behavior: { action: () => after(5)() } });
    const call = start(pipeline, () => clock.now());
    await clock.advance(5);
    expect(call.outcome.result).toBe(5);
    expect(await errorOf(chaos({ behavior: thrower(boom) }).pipeline, real)).toBe(boom);
  });

  it.each([
    [
      [0, 0],
      ['Latency', 'Fault'],
    ],
    [[0.9, 0.9, 0], ['Outcome']],
    [
      [0, 0.9, 0.9, 0],
      ['Latency', 'Behavior'],
    ],
  ])('draws each kind in turn: %j injects %j', async (draws, kinds) => {
    const observed = [];
    const observers = ['Latency', 'Fault', 'Outcome', 'Behavior'].map((kind) => [
      `on${kind}Injected`,
      () => observed.push(kind),
    ]);
    const all = { behavior: () => {}, outcome: { result: 1 }, fault: true, latency: 1 };
    const { pipeline, clock, events } = chaos({
      ...all,
      ...Object.fromEntries(observers),
      injectionRate: 0.5,
      randomizer: script(...draws),
    });
    start(pipeline, real);
    await clock.advance(1);
    expect(observed).toEqual(kinds);
    expect(
      events()
        .slice(1, -1)
        .map((it) => it.name),
    ).toEqual(kinds.map((kind) => `Chaos.On${kind}`));
  });

  it('injects faults that are retried', async () => {
    const { pipeline } = setUp({
      retry: { delay: 0 },
      chaos: { fault: true, injectionRate: script(1, 1, 0) },
    });
    expect(await pipeline.execute((context) => context.attemptNumber)).toBe(2);
  });
});

describe('weighted', () => {
  it.each([
    [0, 'first'],
    [39, 'first'],
    [40, 'second'],
    [119, 'second'],
  ])('picks by weights of 40 and 80: %d gives the %s', async (draw, expected) => {
    const outcome = weighted([
      { value: 'never', weight: 0 },
      { value: 'first', weight: 40 },
      { value: () => 'second', weight: 80 },
    ]);
    expect(await chaos({ outcome }, draw / 120).pipeline.execute(real)).toBe(expected);
  });

  it('injects nothing from an empty list', async () => {
    expect(await chaos({ fault: weighted([]) }).pipeline.execute(real)).toBe('real');
  });

  it.each([-1, NaN, Infinity])('refuses a weight of %d', (weight) => {
    expect(() => weighted([{ value: 1, weight }])).toThrow('weighted[0].weight');
  });

  it('never releases a value that later calls will be given too', async () => {
    const value = disposable();
    const { pipeline } = setUp({
      retry: { delay: 0, shouldHandle: () => true },
      chaos: { injectionRate: 1, outcome: weighted([{ value }]) },
    });
    expect(await pipeline.execute(real)).toBe(value);
    expect(disposals(value)).toBe(0);
  });
});
