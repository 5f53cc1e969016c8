import { jest } from '@jest/globals';
import * as fc from 'fast-check';
import { FakeClock } from 'nestjs-resilience-pipelines/testing';

afterEach(() => void jest.useRealTimers());

describe('FakeClock', () => {
  it('fires timers by due time, then by arrival, except those cancelled', () =>
    fc.assert(
      fc.property(
        fc.array(fc.record({ at: fc.nat(20), cancel: fc.boolean() }), { size: 'medium' }),
        async (timers) => {
          const clock = new FakeClock();
          const fired = [];
          const cancels = timers.map(({ at }, id) =>
            clock.schedule(() => fired.push([id, clock.now()]), at),
          );
          timers.forEach(({ cancel }, id) => cancel && [cancels[id](), cancels[id]()]);
          await clock.advance(15);
          const kept = timers
            .flatMap(({ at, cancel }, id) => (cancel ? [] : [[id, at]]))
            .sort((a, b) => a[1] - b[1]);
          expect(fired).toEqual(kept.filter(([, at]) => at <= 15));
          expect(clock.pendingTimers).toBe(kept.length - fired.length);
          expect(clock.now()).toBe(15);
        },
      ),
      { seed: 1 },
    ));

  it.each(['real', 'fake'])(
    'fires timers that promises schedule, under %s timers',
    async (kind) => {
      if (kind === 'fake') jest.useFakeTimers();
      const clock = new FakeClock();
      const times = [];
      void (async () => {
        for (;;) {
          await Promise.resolve();
          await new Promise<void>((resolve) => clock.schedule(resolve, 2500));
          times.push(clock.now());
        }
      })();
      await clock.advance('5s');
      expect(times).toEqual([2500, 5000]);
      expect(clock.pendingTimers).toBe(1);
    },
  );

  it('gets through 100,000 timers', async () => {
    const clock = new FakeClock();
    const times = [];
    for (let at = 100_000; at > 0; at--) clock.schedule(() => times.push(clock.now()), at);
    await clock.advance('100s');
    expect(times).toHaveLength(100_000);
    expect(times.every((time, index) => time === index + 1)).toBe(true);
  });

  it('adds up advances that overlap', async () => {
    const clock = new FakeClock();
    await Promise.all([clock.advance('2s'), clock.advance('1s')]);
    expect(clock.now()).toBe(3000);
  });

  it('rejects with the error of a timer, and can go on', async () => {
    const clock = new FakeClock();
    clock.schedule(() => JSON.parse('{'), 10);
    await expect(clock.advance(50)).rejects.toThrow('JSON');
    await clock.advance(5);
    expect(clock.now()).toBe(15);
  });

  it.each([-1, NaN, Infinity, '5', 'soon', undefined])('refuses to advance by %p', async (bad) => {
    const clock = new FakeClock();
    await expect(clock.advance(bad)).rejects.toThrow(new RegExp(`duration.*found .?${bad}`));
    expect(clock.now()).toBe(0);
  });

  it('refuses a timer without a function or a number', () => {
    expect(() => new FakeClock().schedule(undefined, 1)).toThrow('Expected a function');
    expect(() => new FakeClock().schedule(() => {}, NaN)).toThrow('Expected a delay');
  });
});
