import 'reflect-metadata';
import * as fc from 'fast-check';
import { PipelineProvider, ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { boom, errorWith, fail, hang, thrower } from '../../support/calls.js';
import { FakeClock } from '../../support/clock.js';
import { logs, ourLogs, start, tripAtOnce } from '../../support/nest.js';
import { succeeds, until } from '../../support/until.js';

const lines = () => ourLogs().map(({ message }) => message);
const names = () => lines().map((line) => line.split(' ')[0]);
const circuitBreaker = { ...tripAtOnce, breakDuration: '1s' };
const ok = () => 'ok';

async function setUp(shop, telemetry?, others = {}) {
  const clock = new FakeClock();
  const app = await start({ pipelines: { shop, ...others }, telemetry, clock });
  logs.length = 0;
  const pipeline = app.get(PipelineProvider).get('shop');
  const run = (work, partition?) => pipeline.executeOutcome(work, { partition });
  const runAll = async (work, count) => {
    for (let tenant = 0; tenant < count; tenant++) await run(work, `t${tenant}`);
  };
  const { events$ } = app.get(ResilienceEvents);
  return { app, clock, run, runAll, events$, control: app.get(ResilienceControl) };
}

/** The last event that the log gave for each partition that it named. */
function lastWords() {
  const said = new Map<string, string>();
  for (const line of lines()) {
    for (const [, key] of line.matchAll(/partition=(\w+)/g)) said.set(key, line.split(' ')[0]);
  }
  return said;
}

describe('a change of state', () => {
  it.each(['a listener', 'the severity provider'])(
    'is written before the one that %s makes of it',
    async (who) => {
      const react = ({ name }) => void (name === 'OnCircuitOpened' && control.close('shop'));
      const severityProvider = ({ event }) => (who === 'a listener' ? undefined : react(event));
      const { run, control, events$ } = await setUp({ circuitBreaker }, { severityProvider });
      if (who === 'a listener') events$.subscribe(react);
      await run(fail);
      expect(names()).toEqual(['OnCircuitOpened', 'OnCircuitClosed', 'ResilienceControl.close']);
    },
  );

  it('does not hang the process when each one raises the next', async () => {
    const severityProvider = ({ event }) =>
      void control[event.name === 'OnCircuitOpened' ? 'close' : 'isolate']('shop');
    const { run, control } = await setUp({ circuitBreaker }, { severityProvider });
    await run(fail);
    expect(lines().at(-1)).toContain('each log line raises another event');
  });

  it.each([undefined, 't0'])(
    'comes after the failures that were held back, in partition %s',
    async (partition) => {
      const { app, run, clock } = await setUp({ circuitBreaker, fallback: { value: 1 } });
      for (let call = 0; call < 20; call++) await run(fail, partition);
      await clock.advance('1s');
      await run(ok, partition);
      await app.close();
      expect(lines()).toContainEqual(expect.stringMatching(/^OnFallback.*17 like this/));
      expect(names().at(-1)).toBe('OnCircuitClosed');
    },
  );

  it('is never held back for one circuit that the calls of many partitions share', async () => {
    let calls = 0;
    const { run, clock } = await setUp(
      (builder) => builder.partitionBy(() => `t${calls++}`).addPipeline('bank'),
      undefined,
      {
        bank: { circuitBreaker },
      },
    );
    for (let tenant = 0; tenant < 10; tenant++) {
      await run(fail);
      await clock.advance('1s');
      await run(ok);
    }
    expect(lines()).toHaveLength(30);
    expect(lines().at(-1)).toMatch(/^OnCircuitClosed pipeline=bank .*partition=t19/);
  });

  it('says why a pipeline is troubled, and that it has recovered', async () => {
    const others = { slow: { retry: true }, mail: { timeout: '1h' } };
    const { app, run, clock } = await setUp({ timeout: '1h' }, { stuckAfter: '2s' }, others);
    const provider = app.get(PipelineProvider);
    const stop = new AbortController();
    void provider.get('slow').executeOutcome(hang, { signal: stop.signal });
    await clock.advance('3s');
    const refused = new TypeError('fetch failed', { cause: errorWith({ code: 'ECONNREFUSED' }) });
    for (let call = 0; call < 3; call++) {
      await run(() => new Response('', { status: 503 }));
      await provider.get('mail').executeOutcome(thrower(refused));
    }
    await until(() => lines().length >= 3);
    expect(lines().sort()).toEqual([
      'OnPipelineTroubled pipeline=mail trouble=failing inFlight=0 queued=0 error="TypeError (cause ECONNREFUSED): fetch failed"',
      'OnPipelineTroubled pipeline=shop trouble=failing inFlight=0 queued=0 result=503',
      'OnPipelineTroubled pipeline=slow trouble=stuck inFlight=1 queued=0 age=3000ms',
    ]);
    await clock.advance('1m');
    await until(succeeds(() => expect(lines()).toContainEqual(expect.stringMatching(/Recovered/))));
    stop.abort(boom);
  });
});

describe('the circuits of partitions', () => {
  it('are all logged at once for a few partitions that flap', async () => {
    const { runAll, clock } = await setUp({ circuitBreaker });
    for (let round = 0; round < 5; round++) {
      await runAll(fail, 3);
      await clock.advance('1s');
      await runAll(ok, 3);
    }
    expect(lines()).toHaveLength(45);
    expect(lines().join()).not.toContain('held back');
  });

  it('are counted by the state that each ended in, when thousands change', async () => {
    const { app, runAll, clock } = await setUp({ circuitBreaker });
    await runAll(fail, 3000);
    await clock.advance('1s');
    await runAll(ok, 2000);
    await app.close();
    expect(lines().slice(9)).toEqual([
      expect.stringMatching(/^OnCircuitOpened .*\(held back; 1000 like this\)$/),
      expect.stringMatching(/^OnCircuitClosed .*\(held back; 1997 like this\)$/),
    ]);
    expect([...lastWords().values()]).toEqual(Array(3).fill('OnCircuitClosed'));
  });

  it('are followed by name through a flood, once a line has named them', async () => {
    const { app, run, runAll, clock } = await setUp({ circuitBreaker });
    for (let tenant = 0; tenant < 300; tenant++) {
      await run(fail, `t${tenant}`);
      await clock.advance('10s');
    }
    logs.length = 0;
    await runAll(ok, 300);
    await app.close();
    expect([...lastWords().values()]).toEqual(Array(300).fill('OnCircuitClosed'));
    expect(lines()).toHaveLength(105);
  });

  it('are not said to be open after a silenced closing', async () => {
    const severityProvider = ({ event }) => (event.name === 'OnCircuitOpened' ? 'Error' : 'None');
    const { app, runAll, clock } = await setUp({ circuitBreaker }, { severityProvider });
    await runAll(fail, 20);
    await clock.advance('1s');
    await runAll(ok, 20);
    await app.close();
    expect(lines()).toHaveLength(3);
  });

  it('end on the true state, whatever the order of changes and severities', async () => {
    const step = fc.tuple(fc.nat(11), fc.boolean(), fc.constantFrom(0, 0, 0, 1000, 4000));
    const property = fc.property(
      fc.array(step, { minLength: 80, maxLength: 120 }),
      async (steps) => {
        let asked = 0;
        const severityProvider = () => (asked++ % 3 ? 'Warning' : 'Error');
        const { app, run, clock, events$ } = await setUp({ circuitBreaker }, { severityProvider });
        const truth = new Map();
        events$.subscribe(
          ({ name, partition }) => /Circuit/.test(name) && truth.set(partition, name),
        );
        for (const [tenant, fails, wait] of steps) {
          await run(fails ? fail : ok, `t${tenant}`);
          if (wait) await clock.advance(wait);
        }
        await app.close();
        expect(lastWords().size).toBeGreaterThan(2);
        for (const [key, name] of lastWords()) expect([key, name]).toEqual([key, truth.get(key)]);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });
});
