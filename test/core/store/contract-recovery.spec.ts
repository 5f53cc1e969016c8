import { breakerOf, sharedBreaker, allBecome } from '../../support/breakers.js';
import { eachStore } from '../../support/stores.js';
import { until } from '../../support/until.js';

eachStore('the recovery of a shared circuit', ({ replica }) => {
  const opened = async (options) => {
    const breaker = sharedBreaker({ consecutiveFailures: 1, breakDuration: 50, ...options });
    const [a, b] = [breakerOf(await replica(breaker)), breakerOf(await replica(breaker))];
    await a.fail();
    await allBecome('half-open', a, b);
    return [a, b];
  };

  it('counts the success of a probe whose place has gone to another replica', async () => {
    const [a, b] = await opened({ probeTimeout: 100 });
    const slow = await a.hold();
    const later = await b.hold();
    expect(await slow.pass()).toBe('ok');
    await allBecome('closed', a, b);
    await later.pass();
  });

  it('does not count a success from an earlier break', async () => {
    const [a, b] = await opened({ probeTimeout: 100 });
    const slow = await a.hold();
    await (await b.hold()).fail();
    await until(() => a.changes().filter((change) => change === 'Opened').length === 2);
    const current = await b.hold();
    await slow.pass();
    expect([a, b].map(({ pipeline }) => pipeline.circuitState)).not.toContain('closed');
    await current.pass();
  });

  it.each([1, 3])(
    'closes when each of %d probes calls through the same circuit',
    async (halfOpenProbes) => {
      const [a, b] = await opened({ halfOpenProbes });
      const nested = (depth) => (depth === 0 ? 'ok' : a.pipeline.execute(() => nested(depth - 1)));
      await until(async () => {
        await a.run(() => nested(3));
        return a.pipeline.circuitState === 'closed';
      });
      await allBecome('closed', a, b);
    },
  );

  it('opens again when the nested call of a probe fails', async () => {
    const [a, b] = await opened({
      breakDuration: ({ halfOpenAttempts }) => (halfOpenAttempts ? '1h' : 50),
    });
    await until(
      async () =>
        (await a.run(() => a.pipeline.execute(() => Promise.reject(new Error('down'))))) ===
        'failed',
    );
    await allBecome('open', a, b);
  });
});
