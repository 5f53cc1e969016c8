import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { running } from '../../support/config.js';
import { mistakes, ourLogs, start } from '../../support/nest.js';

const always = { injectionRate: 1, fault: true };
const allowed = (pay = {}) => running({ pipelines: { pay }, chaos: { enabled: true } });

async function viewed(pay, options = {}) {
  const app = await running({ pipelines: { pay }, telemetry: false, ...options });
  return { ...app, pay: app.get('pay'), view: app.app.get(APP_VIEW) };
}

describe('the dashboard is told what chaos injects', () => {
  const chaosOf = (app) => app.get(APP_VIEW).get('pay').strategies()[0];

  it.each([
    [{ fault: true, injectionRate: 0.2 }, [{ kind: 'fault', rate: 0.2 }]],
    [{ fault: { injectionRate: 0.3 }, injectionRate: 0.2 }, [{ kind: 'fault', rate: 0.3 }]],
    [{ latency: true, injectionRate: () => 1 }, [{ kind: 'latency', rate: undefined }]],
    [{ fault: true, enabled: false }, []],
    [{ fault: { enabled: false } }, []],
    [{ fault: { enabled: true }, latency: true, enabled: false }, [{ kind: 'fault', rate: 0.001 }]],
  ])('with %j', async (chaos, injects) => {
    expect(chaosOf((await allowed({ chaos })).app).traits.injects).toEqual(injects);
  });

  it('and until when', async () => {
    const { app, control, clock } = await allowed();
    await clock.advance('1s');
    await control.setChaos('pay', always, { duration: '1m' });
    expect(chaosOf(app).chaosEnd.at).toBe(61_000);
  });
});

describe('start-up', () => {
  it.each([
    [{ injectionRate: 1 }, 1],
    [{ latency: true }, 0],
  ])('warns of chaos %j that injects nothing %i times', async (chaos, count) => {
    await allowed({ chaos });
    expect(ourLogs().filter(({ message }) => message.includes('pay.chaos'))).toHaveLength(count);
  });

  it('refuses an outcome without a result', async () => {
    const pay = { chaos: { outcome: { injectionRate: 1 } } };
    expect(await mistakes(start({ pipelines: { pay } }))).toContain('pay.chaos.outcome.result');
  });
});

it('disturbs the same calls for the same seed, at about the rate', async () => {
  async function disturbed(seed) {
    const chaos = { fault: true, injectionRate: 0.5 };
    const { pay } = await viewed({ chaos }, { chaos: { enabled: true, seed } });
    const calls = Array.from({ length: 100 }, () => pay.executeOutcome(() => 'ok'));
    return (await Promise.all(calls)).flatMap(({ ok }, at) => (ok ? [] : at));
  }
  const [first, again, other] = [await disturbed(1), await disturbed(1), await disturbed(2)];
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
  expect(Math.abs(first.length - 50)).toBeLessThan(20);
});
