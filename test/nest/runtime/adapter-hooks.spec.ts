import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { boom, fail, hang, script, start } from '../../support/calls.js';
import { running } from '../../support/config.js';

async function viewed(pay, options = {}) {
  const app = await running({ pipelines: { pay }, telemetry: false, ...options });
  return { ...app, pay: app.get('pay'), view: app.app.get(APP_VIEW) };
}

describe('an adapter', () => {
  it("surrounds each run of the work, a hedge's own action too", async () => {
    const hedging = { delay: Infinity, actionGenerator: () => () => 'spare' };
    const { pay, view } = await viewed({ hedging });
    const seen = [];
    view.aroundAttempts((run, context, name) => (seen.push([name, context.attemptNumber]), run()));
    const work = script(boom);
    expect([await pay.execute(work), work.mock.calls.length]).toEqual(['spare', 1]);
    expect(seen).toEqual([
      ['pay', 0],
      ['pay', 1],
    ]);
  });

  it('hears of each refusal', async () => {
    const { pay, view } = await viewed({ circuitBreaker: { consecutiveFailures: 1 } });
    const refusals = [];
    view.onRefusal((refusal) => refusals.push(refusal));
    for (let i = 0; i < 2; i++) await pay.executeOutcome(fail);
    expect(refusals).toMatchObject([{ pipeline: 'pay', code: 'CIRCUIT_OPEN' }]);
  });

  it("hears of a call's partition in its events", async () => {
    const { pay, events } = await viewed({ fallback: { value: 1 } });
    await pay.execute(fail, { partition: 'eu' });
    expect(events('OnFallback')).toMatchObject([{ partition: 'eu' }]);
  });

  it.each([
    ['58m', undefined],
    ['1h', 'stuck'],
  ])(
    'is told of a call of 15 s, %s after two minutes with a success of 20 s, as %p',
    async (pause, trouble) => {
      const { pay, view, clock } = await viewed({}, { telemetry: {} });
      view.onEvent(() => {});
      await clock.advance('2h');
      for (const length of ['1m', '20s']) {
        start(pay, () => new Promise((done) => clock.schedule(done, 20_000)));
        await clock.advance(length);
      }
      await pay.execute(() => 'quick');
      await clock.advance(pause);
      start(pay, hang);
      await clock.advance(15_000);
      expect(view.get('pay').traffic.trouble).toBe(trouble);
    },
  );
});
