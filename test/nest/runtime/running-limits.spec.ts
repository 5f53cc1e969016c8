import { MemoryStore } from 'nestjs-resilience-pipelines';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { hang, start } from '../../support/calls.js';
import { FakeClock } from '../../support/clock.js';
import { running } from '../../support/config.js';

const ok = () => 'ok';
const LIMITS = { bulkhead: {}, rateLimiter: { window: '1h' } };

async function limited(kind: string, options, module = {}) {
  const db = { [kind]: { ...LIMITS[kind], ...options } };
  const app = await running({
    pipelines: { db },
    store: new MemoryStore(),
    telemetry: false,
    ...module,
  });
  const view = app.app.get(APP_VIEW);
  view.onEvent(() => {});
  return {
    ...app,
    view,
    call: (work: () => unknown = hang) => start(app.get('db'), work),
    update: (patch) => app.control.update('db', { [kind]: patch }),
  };
}

describe.each(['bulkhead', 'rateLimiter'])('a %s', (kind) => {
  it.each([false, true])(
    'tells an operator of its permits and its queue (shared: %p)',
    async (shared) => {
      const { call, view, clock } = await limited(kind, { permitLimit: 2, queueLimit: 9, shared });
      await clock.advance(100);
      for (let i = 0; i < 5; i++) call();
      await clock.advance(1500);
      expect(view.get('db').strategies()[0].state.usage).toEqual({ limit: 2, taken: 2, queued: 3 });
      expect(view.get('db').traffic).toMatchObject({ queued: 3, longestWait: 1500 });
    },
  );

  it('has one limit for all replicas if it is shared', async () => {
    const module = { store: new MemoryStore(), clock: new FakeClock() };
    const join = () => limited(kind, { permitLimit: 1, shared: true }, module);
    const [first, second] = [await join(), await join()];
    first.call();
    await module.clock.advance(0);
    const refused = second.call(ok);
    await module.clock.advance(0);
    expect(refused.outcome.ok).toBe(false);
  });

  it('lets waiting calls go when a reload raises its limit', async () => {
    const { call, update, clock } = await limited(kind, { permitLimit: 1, queueLimit: 9 });
    call();
    const waiting = [call(), call(ok), call(ok)];
    await update({ permitLimit: 3 });
    await clock.advance(0);
    expect(waiting[1].outcome.result).toBe('ok');
  });

  it('refuses its waiting calls, and queues no more, when the application closes', async () => {
    const { app, call, get, clock } = await limited(kind, { permitLimit: 1, queueLimit: 9 });
    const db = get('db');
    call();
    const waiting = [call(), call()];
    await app.close();
    waiting.push(start(db, ok));
    await clock.advance(0);
    expect(waiting.map(({ outcome }) => outcome.error.reason)).toEqual(Array(3).fill('closing'));
  });
});

it('follows the new algorithm of a rate limiter after a reload', async () => {
  const { call, update, clock } = await limited('rateLimiter', { permitLimit: 2, window: 1000 });
  [1, 2].forEach(() => call());
  await update({ algorithm: 'token-bucket' });
  await clock.advance(500);
  const next = call(ok);
  await clock.advance(0);
  expect(next.outcome.ok).toBe(true);
});

it("keeps the age of a sliding window's permits over a reload", async () => {
  const { call, update, clock } = await limited('rateLimiter', { permitLimit: 1, window: 1000 });
  call();
  await clock.advance(900);
  await update({ queueTimeout: Infinity });
  const next = call(ok);
  await clock.advance(0);
  expect(next.outcome.error.retryAfter).toBe(100);
});
