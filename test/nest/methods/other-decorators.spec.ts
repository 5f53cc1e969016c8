import fs from 'node:fs';
import path from 'node:path';
import {
  Bulkhead,
  CallContext,
  CircuitBreaker,
  Fallback,
  IsolatedCircuitError,
  PipelineProvider,
  ResilienceControl,
  ResilienceEvents,
  Resilient,
  Retry,
  Signal,
  Timeout,
  TotalTimeout,
} from 'nestjs-resilience-pipelines';
import { FakeClock, flush } from '../../support/clock.js';
import { Around, decorate } from '../../support/decorate.js';
import { temporaryFolder } from '../../support/folder.js';
import { flaky, kindsOf, never, start, tripAtOnce, twice } from '../../support/nest.js';

let journal;
beforeEach(() => void (journal = []));

const ONCE = ['around begins', 'around succeeds'];
const TWICE = ['around begins', 'around fails', ...ONCE];

async function setUp(decorators, options = {}) {
  class Shop {
    async buy(work, @Signal() signal?, @CallContext() context?) {
      return work(signal, context);
    }
  }
  const app = await start(options, [decorate(Shop, 'buy', decorators)]);
  return { app, shop: app.get(Shop) };
}

describe("somebody else's decorator between ours", () => {
  it.each([
    ['outside, written above', () => [Retry(twice), Around(journal), Timeout('1m')], TWICE],
    ['inside, written below', () => [TotalTimeout('1m'), Around(journal), Retry(twice)], ONCE],
    ['outside, by the standard order', () => [Timeout('1m'), Around(journal), Retry(twice)], TWICE],
    [
      'outside, in a definition',
      () => [Resilient({ retry: twice }), Around(journal), Timeout('1m')],
      TWICE,
    ],
    [
      'outside, around a builder',
      () => [Retry(twice), Around(journal), Resilient((it) => it.addTimeout('1m'))],
      TWICE,
    ],
    [
      'inside, in a builder',
      () => [Timeout('1m'), Around(journal), Resilient((it) => it.addRetry(twice))],
      ONCE,
    ],
  ])('has a retry %s', async (_, decorators, expected) => {
    const { shop } = await setUp(decorators());
    expect(await shop.buy(flaky(1).call)).toBe('ok');
    expect(journal).toEqual(expected);
  });

  it('has a strategy between each two of them', async () => {
    const { shop } = await setUp([
      Fallback({ value: 'later' }),
      Around(journal, 'outer'),
      Retry({ ...twice, maxRetryAttempts: 1 }),
      Around(journal, 'inner'),
      Timeout('1m'),
    ]);
    expect(await shop.buy(flaky().call)).toBe('later');
    const attempt = ['inner begins', 'inner fails'];
    expect(journal).toEqual(['outer begins', ...attempt, ...attempt, 'outer fails']);
  });

  it('leaves one pipeline, whose controls reach both sides', async () => {
    const { app, shop } = await setUp([Retry(twice), Around(journal), CircuitBreaker()]);
    const control = app.get(ResilienceControl);
    expect(app.get(PipelineProvider).list()).toEqual(['Shop.buy']);
    expect(kindsOf(app, 'Shop.buy')).toEqual(['retry', 'circuitBreaker']);

    await control.update('Shop.buy', { retry: { maxRetryAttempts: 4 } });
    expect(await shop.buy(flaky(4).call)).toBe('ok');
    await control.isolate('Shop.buy');
    await expect(shop.buy(flaky(0).call)).rejects.toThrow(IsolatedCircuitError);
  });

  it('keeps the state of both sides through a change', async () => {
    const { app, shop } = await setUp([Timeout('1m'), Around(journal), CircuitBreaker(tripAtOnce)]);
    await expect(shop.buy(flaky().call)).rejects.toThrow('down');
    await app.get(ResilienceControl).update('Shop.buy', { timeout: '2m' });
    await expect(shop.buy(flaky(0).call)).rejects.toThrow(/circuit/i);
  });

  it('keeps a retry outside when the timeout that put it there is switched off', async () => {
    const { app, shop } = await setUp([Timeout('1m'), Around(journal), Retry(twice)]);
    await app.get(ResilienceControl).update('Shop.buy', { timeout: false });
    await shop.buy(flaky(1).call);
    expect(journal).toEqual(TWICE);
  });

  it('puts a retry that a file adds outside it', async () => {
    const folder = temporaryFolder();
    const configFile = path.join(folder, 'resilience.json');
    fs.writeFileSync(configFile, JSON.stringify({ pipelines: { 'Shop.buy': { retry: twice } } }));
    const decorators = [TotalTimeout('1m'), Around(journal), Timeout('1m')];
    const { shop } = await setUp(decorators, { configFile });
    expect(await shop.buy(flaky(1).call)).toBe('ok');
    expect(journal).toEqual(TWICE);
    fs.rmSync(folder, { recursive: true });
  });

  it('follows a change to a pipeline that it names', async () => {
    const pipelines = { shop: { bulkhead: { permitLimit: 5 } } };
    const { app, shop } = await setUp([Resilient('shop'), Around(journal), Timeout('1m')], {
      pipelines,
    });
    await app.get(ResilienceControl).update('shop', { retry: twice });
    expect(await shop.buy(flaky(1).call)).toBe('ok');
    expect(journal).toEqual(TWICE);
  });

  it('reports one call', async () => {
    const { app, shop } = await setUp([Retry(twice), Around(journal), Timeout('1m')]);
    const names = [];
    app.get(ResilienceEvents).events$.subscribe(({ name, pipeline }) => {
      if (name === 'PipelineExecuted') names.push(pipeline);
    });
    await shop.buy(flaky(1).call);
    expect(names).toEqual(['Shop.buy']);
  });

  it('lets an abort outside reach the method', async () => {
    const clock = new FakeClock();
    const decorators = [TotalTimeout('1s'), Around(journal), Bulkhead({ permitLimit: 1 })];
    const { shop } = await setUp(decorators, { clock });
    let seen;
    const call = shop.buy((signal) => ((seen = signal), never())).catch((error) => error.name);
    await flush();
    await clock.advance(1000);
    expect(await call).toBe('TimeoutRejectedError');
    expect(seen.aborted).toBe(true);
    expect(journal).toEqual(['around begins', 'around fails']);
  });

  it('shares properties between the sides', async () => {
    const onRetry = ({ context }) => void context.properties.set('note', 'again');
    const { shop } = await setUp([Retry({ ...twice, onRetry }), Around(journal), Timeout('1m')]);
    const note = await shop.buy((_, { properties }) => properties.get('note') ?? flaky().call());
    expect(note).toBe('again');
  });

  it('counts a timeout outside against a breaker inside', async () => {
    const clock = new FakeClock();
    const decorators = [TotalTimeout('1s'), Around(journal), CircuitBreaker(tripAtOnce)];
    const { app, shop } = await setUp(decorators, { clock });
    const call = shop.buy(never).catch(() => {});
    await flush();
    await clock.advance(1000);
    await call;
    await flush();
    expect(app.get(PipelineProvider).get('Shop.buy').circuitState).toBe('open');
  });

  it('works on an instance that has no application', async () => {
    class Shop {
      @Retry(twice)
      @Around(journal)
      @Timeout('1m')
      async buy(work) {
        return work();
      }
    }
    expect(await new Shop().buy(flaky(1).call)).toBe('ok');
    expect(journal).toEqual(TWICE);
  });
});
