import { jest } from '@jest/globals';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { errorOf, fail, hang, setUp, start } from '../../support/calls.js';
import { flush } from '../../support/clock.js';
import { running } from '../../support/config.js';
import { passed, shop } from '../../support/store/limits.js';
import { eachStore } from '../../support/stores.js';

const observeOnly = true;
const ok = () => 'ok';

describe.each([
  ['rateLimiter', { permitLimit: 1, window: '1h' }, 'RATE_LIMITED'],
  ['bulkhead', { permitLimit: 1 }, 'BULKHEAD_FULL'],
])('a %s that only observes', (kind, limits, code) => {
  it('queues and refuses nothing, and says what it would have done', async () => {
    const onRejected = jest.fn();
    const { pipeline, events } = setUp({
      [kind]: { ...limits, queueLimit: 5, observeOnly, onRejected },
    });
    start(pipeline, hang);
    expect(await pipeline.execute(ok)).toBe('ok');
    expect(events('OnWouldRefuse')).toMatchObject([{ code, mayQueue: true }]);
    expect(onRejected).not.toHaveBeenCalled();
  });

  it('enforces its state at once when a control switches it, and back', async () => {
    const { get, control } = await running({
      pipelines: { api: { [kind]: { ...limits, observeOnly } } },
    });
    start(get('api'), hang);
    await control.update('api', { [kind]: { observeOnly: false } });
    expect((await errorOf(get('api'), ok)).code).toBe(code);
    await control.update('api', { [kind]: { observeOnly } });
    expect(await get('api').execute(ok)).toBe('ok');
  });

  eachStore('and is shared', ({ replica }) => {
    it('lets every call pass', async () => {
      const a = await shop(replica, { [kind]: { ...limits, shared: true, observeOnly } });
      expect(passed(await a.calls(5))).toBe(5);
    });
  });
});

it('keeps the permits of a limiter that observes as if it refused', async () => {
  const { pipeline, clock, events } = setUp({
    rateLimiter: { permitLimit: 2, window: 100, observeOnly },
  });
  for (let call = 0; call < 20; call++) {
    await pipeline.execute(ok);
    await clock.advance(25);
  }
  expect(events('OnWouldRefuse')).toHaveLength(10);
});

describe('a breaker that only observes', () => {
  const circuitBreaker = { consecutiveFailures: 1, breakDuration: '5s', observeOnly };

  it('opens, probes and closes, while every call passes', async () => {
    const { pipeline, clock, events } = setUp({ circuitBreaker });
    await errorOf(pipeline, fail);
    expect([await pipeline.execute(ok), pipeline.circuitState]).toEqual(['ok', 'open']);
    await clock.advance('5s');
    expect([await pipeline.execute(ok), pipeline.circuitState]).toEqual(['ok', 'closed']);
    expect(events('OnWouldRefuse')).toMatchObject([{ code: 'CIRCUIT_OPEN' }]);
    expect(events('OnCircuitOpened')).toMatchObject([{ observeOnly, severity: 'Warning' }]);
  });

  it('refuses no call that was queued when it opened', async () => {
    const { pipeline } = setUp({ circuitBreaker, bulkhead: { permitLimit: 1, queueLimit: 1 } });
    const [, queued] = [start(pipeline, fail), start(pipeline, ok)];
    await flush();
    expect(queued.outcome.result).toBe('ok');
  });

  it('pages nobody, and still refuses once it is isolated', async () => {
    const { app, get, control } = await running({ pipelines: { api: { circuitBreaker } } });
    const view = () => app.get(APP_VIEW).get('api');
    await errorOf(get('api'), fail);
    expect([view().isCutOff, view().circuitState, view().strategies()[0].state.circuit]).toEqual([
      false,
      'closed',
      'closed',
    ]);
    await control.isolate('api');
    expect([(await errorOf(get('api'), ok)).code, view().isCutOff]).toEqual([
      'CIRCUIT_ISOLATED',
      true,
    ]);
  });
});
