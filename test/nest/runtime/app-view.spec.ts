import { MemoryStore, PipelineProvider, ResilienceControl } from 'nestjs-resilience-pipelines';
import type { AppView } from '../../../lib/nest/inspect.js';
import { APP_VIEW } from '../../../lib/nest/tokens.js';
import { FakeClock, flush } from '../../support/clock.js';
import { never, start } from '../../support/nest.js';

describe('the view that adapters have of an application', () => {
  it('shows circuits, calls in flight, queues and limits, by partition', async () => {
    const db = {
      circuitBreaker: true,
      rateLimiter: { permitLimit: 10, window: '1m' },
      bulkhead: { permitLimit: 2, queueLimit: 5 },
    };
    const app = await start({ clock: new FakeClock(), pipelines: { db } });
    const view = app.get<AppView>(APP_VIEW);
    view.onEvent(() => {});
    const pipeline = app.get(PipelineProvider).get('db');
    for (let call = 0; call < 3; call++) void pipeline.executeOutcome(never, { partition: 'acme' });
    await flush();

    expect([...view.callsInFlight]).toEqual([['db', 3]]);
    expect(
      view
        .get('db')
        .strategies()
        .map((strategy) => strategy.partitions()),
    ).toEqual([
      [{ key: 'acme', circuit: 'closed' }],
      [{ key: 'acme', usage: { limit: 10, taken: 3, queued: 0 } }],
      [{ key: 'acme', usage: { limit: 2, taken: 2, queued: 1 } }],
    ]);
    await app.get(ResilienceControl).isolate('db');
    expect(view.get('db')).toMatchObject({ circuitState: 'isolated', isCutOff: true });
  });

  it('shows whether there is a store, and whether it answers', async () => {
    expect((await start({})).get(APP_VIEW).store).toBeUndefined();
    expect((await start({ store: new MemoryStore() })).get(APP_VIEW).store.available).toBe(true);
  });
});
