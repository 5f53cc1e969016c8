import { MemoryStore } from 'nestjs-resilience-pipelines';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { boom, fail, hang } from '../../support/calls.js';
import { FakeClock } from '../../support/clock.js';
import { running } from '../../support/config.js';

async function guarded(options = {}, module = {}) {
  const circuitBreaker = { consecutiveFailures: 2, breakDuration: 1000, ...options };
  const app = await running({
    pipelines: { pay: { circuitBreaker } },
    telemetry: false,
    ...module,
  });
  const call = (work) => app.get('pay').executeOutcome(work);
  return {
    ...app,
    call,
    state: () => app.get('pay').circuitState,
    open: (work: any = fail) => Promise.all([call(work), call(work)]),
    /** What the dashboard is told. */
    trip: () => app.app.get(APP_VIEW).get('pay').strategies()[0].state.trip,
  };
}

describe('an operator is told of a circuit', () => {
  it('when and why it opened, and when it will be probed', async () => {
    const { open, trip, clock } = await guarded();
    expect(trip()).toBeUndefined();
    await clock.advance(50);
    await open();
    expect(trip()).toEqual({
      since: 50,
      by: 'this replica',
      counts: { total: 2, failures: 2 },
      error: boom,
      nextProbeAt: 1050,
    });
    await clock.advance(1000);
    expect(trip()).not.toHaveProperty('nextProbeAt');
  });

  it("the latest probe's failure, but the time of the first, until it closes", async () => {
    const { open, call, trip, clock } = await guarded();
    await open();
    await clock.advance(1000);
    await call(() => new Response(null, { status: 502 }));
    expect(trip()).toMatchObject({ since: 0, status: 502, error: undefined, nextProbeAt: 2000 });
    await clock.advance(1000);
    const probe = call(() => clock.advance(1));
    expect(trip()).not.toHaveProperty('nextProbeAt');
    await probe;
    expect(trip()).toBeUndefined();
  });

  it('that it was isolated by hand', async () => {
    const { control, trip, clock } = await guarded();
    await clock.advance(50);
    await control.isolate('pay');
    expect(trip()).toStrictEqual({ since: 50, by: 'hand' });
  });
});

describe('a shared circuit that another replica opens', () => {
  async function pair(options = {}) {
    const module = { store: new MemoryStore(), clock: new FakeClock() };
    const join = () => guarded({ shared: true, ...options }, module);
    const [first, second] = [await join(), await join()];
    await module.clock.advance(500);
    await first.open();
    await module.clock.advance(0);
    return { first, second, clock: module.clock };
  }

  it("is shown as the fleet's, with its counts and its end", async () => {
    const { second } = await pair({ breakDuration: '1h' });
    expect([second.state(), second.trip()]).toMatchObject([
      'open',
      { by: 'the fleet', counts: { total: 2, failures: 2 } },
    ]);
    expect(Math.abs(second.trip().nextProbeAt - 3_600_500)).toBeLessThan(60_000);
  });

  it('stays open for good if its break has no end', async () => {
    const { second } = await pair({ breakDuration: Infinity });
    expect(second.trip()).not.toHaveProperty('nextProbeAt');
    expect((await second.call(hang)).error).toMatchObject({ code: 'CIRCUIT_OPEN' });
  });
});
