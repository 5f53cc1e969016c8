import { Fallback, Retry, Timeout } from 'nestjs-resilience-pipelines';
import { running } from '../../support/config.js';
import { never, ourLogs, tripAtOnce } from '../../support/nest.js';

const lines = () => ourLogs().map(({ level, message }) => `${level} ${message}`);
const down = () => Promise.reject(Object.assign(new Error('down'), { status: 503 }));
const DOWN = 'Error (503): down';

async function plain(shop, { telemetry = {}, ...options } = {}, providers = []) {
  const operator = await running(
    { pipelines: { shop, inner: {} }, telemetry: { style: 'plain', ...telemetry }, ...options },
    providers,
  );
  return { ...operator, run: (work, given?) => operator.get('shop').executeOutcome(work, given) };
}

describe("the log with style: 'plain'", () => {
  it('has no error for a request that a fallback rescued, and one line for each step', async () => {
    class Prices {
      @Fallback({ value: 0 })
      @Retry({ maxRetryAttempts: 1, delay: 200, useJitter: false })
      @Timeout('1s')
      async get() {
        return never();
      }
    }
    const { app, clock } = await plain({}, {}, [Prices]);
    const price = app.get(Prices).get();
    await clock.advance('3s');

    expect(await price).toBe(0);
    expect(lines()).toEqual([
      expect.stringMatching(
        /^warn Prices\.get is retried in 200 ms, because attempt 1 failed: Timeout/,
      ),
      expect.stringMatching(/^warn Prices\.get falls back, because it failed: Timeout/),
    ]);
  });

  it('has an error for each caller that is failed, and for a circuit that opens', async () => {
    const { run, clock } = await plain({ circuitBreaker: tripAtOnce });
    await run(down, { partition: 'eu' });
    await run(down, { partition: 'eu' });
    await clock.advance('30s');
    await run(() => 'ok', { partition: 'eu' });

    expect(lines()).toEqual([
      `error The circuit of shop for eu has opened, and refuses calls for 30 s: ${DOWN}`,
      `error shop for eu failed after 0 ms: ${DOWN}`,
      expect.stringMatching(/^error shop for eu failed after 0 ms: BrokenCircuitError/),
      'warn The circuit of shop for eu lets a trial call through.',
      'log The circuit of shop for eu has closed, and lets calls through again.',
    ]);
  });

  it("says nothing of a success, a 404 or a caller's abort", async () => {
    const { run } = await plain({ retry: true });
    await run(() => 'ok');
    await run(() => new Response(null, { status: 404 }));
    await run(never, { signal: AbortSignal.abort() });
    expect(lines()).toEqual([]);
  });

  it('takes a failure inside another call for a warning', async () => {
    const { run, get } = await plain({ fallback: { value: 0 } }, { propagation: true });
    await run(() => get('inner').execute(down));
    expect(lines()).toEqual([
      `warn inner failed after 0 ms: ${DOWN}`,
      `warn shop falls back, because it failed: ${DOWN}`,
    ]);
  });

  it('collapses a storm, and keeps text from starting a line', async () => {
    const { run, app } = await plain({});
    for (let i = 0; i < 10; i++)
      await run(() => Promise.reject(new Error('a\nb')), { operationKey: 'x\ny' });
    await app.close();
    const line = 'error "x\\ny" failed after 0 ms: Error: a\\nb';
    expect(lines()).toEqual([line, line, line, `${line} (held back; 7 like this)`]);
  });

  it('follows severityProvider and logEveryCall', async () => {
    const severityProvider = ({ event }) => (event.name === 'OnFallback' ? 'Error' : undefined);
    const telemetry = { severityProvider, logEveryCall: true };
    await (await plain({ fallback: { value: 0 } }, { telemetry })).run(down);
    expect(lines()).toEqual([
      `error shop falls back, because it failed: ${DOWN}`,
      'log shop ended after 0 ms with a result',
    ]);
  });

  it("tells of chaos and its end, and leaves the events' own severities alone", async () => {
    const { run, control, clock, events } = await plain(
      { timeout: 5 },
      { chaos: { enabled: true } },
    );
    await control.setChaos('shop', { latency: 10, injectionRate: 1 });
    void run(() => 'ok');
    await clock.advance(1000);
    await control.endChaos('shop');

    expect(lines()).toEqual(
      expect.arrayContaining([
        'log setChaos was applied to shop, with chaos.latency=10, chaos.injectionRate=1.',
        'log Chaos delays shop by 10 ms.',
        'log After 1 s, the chaos in shop was stopped; 0% of 1 call succeeded.',
      ]),
    );
    expect(events('OnTimeout')).toMatchObject([{ severity: 'Error' }]);
  });
});
