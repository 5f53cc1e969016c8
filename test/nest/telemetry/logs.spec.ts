import 'reflect-metadata';
import { jest } from '@jest/globals';
import { Logger, NotFoundException } from '@nestjs/common';
import { PipelineProvider, ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { boom, errorWith, fail, script, thrower } from '../../support/calls.js';
import { FakeClock, flush } from '../../support/clock.js';
import { logs, mistakes, ourLogs, start, tripAtOnce, twice } from '../../support/nest.js';
import { succeeds, until } from '../../support/until.js';

const lines = () => ourLogs().map(({ level, message }) => `${level} ${message}`);
const fallback = { value: 'spare' };
const FALLBACK = 'warn OnFallback pipeline=shop strategy=Fallback error="Error: boom"';

async function setUp(shop, telemetry?, more = {}) {
  const clock = new FakeClock();
  const app = await start({ pipelines: { shop }, telemetry, clock, ...more });
  logs.length = 0;
  const pipeline = app.get(PipelineProvider).get('shop');
  const run = (work, options?) => pipeline.executeOutcome(work, options);
  const storm = async (calls) => {
    for (let call = 0; call < calls; call++) await run(fail);
  };
  return { app, clock, run, storm, control: app.get(ResilienceControl) };
}

describe('the log', () => {
  it('neither logs nor times a healthy call', async () => {
    const { run, clock } = await setUp({ retry: true, fallback });
    const now = jest.spyOn(clock, 'now');
    await run(() => 'ok');
    expect(lines()).toEqual([]);
    expect(now).not.toHaveBeenCalled();
  });

  it('stays silent for successes and client errors while something else traces', async () => {
    const { app, run } = await setUp({ retry: twice, circuitBreaker: tripAtOnce, fallback });
    app.get(ResilienceEvents).events$.subscribe(() => {});
    await run(() => 'ok');
    await run(thrower(new NotFoundException()));
    expect(lines()).toEqual([]);
  });

  it('has one line for each retry, and one for giving up', async () => {
    const { run } = await setUp({ retry: twice });
    await run(fail, { operationKey: 'buy' });
    const source = 'pipeline=shop strategy=Retry operationKey=buy';
    expect(lines()).toEqual([
      `warn OnRetry ${source} attemptNumber=0 retryDelay=0ms error="Error: boom"`,
      `warn OnRetry ${source} attemptNumber=1 retryDelay=0ms error="Error: boom"`,
      `error ExecutionAttempt ${source} attemptNumber=2 handled=true error="Error: boom"`,
    ]);
  });

  it("leaves out results, a response's body and an error's other properties", async () => {
    const { run } = await setUp({ fallback: { ...fallback, shouldHandle: () => true } });
    await run(() => ({ card: 'secret' }));
    await run(() => new Response('secret', { status: 503 }));
    await run(thrower(errorWith({ code: 'ECONNRESET', config: { token: 'secret' } })));
    expect(lines().map((line) => line.split('Fallback').at(-1))).toEqual([
      '',
      ' result=503',
      ' error="Error (ECONNRESET): failed"',
    ]);
  });

  it("keeps users' text on one short line, free of escape codes", async () => {
    const { run } = await setUp({ fallback });
    const text = 'a\r\nb\u001b[31m\u009b\u2028\u202e" x=1';
    await run(thrower(new Error(text + 'x'.repeat(9000))), { operationKey: text, partition: text });
    expect(lines()).toHaveLength(1);
    expect(lines()[0]).toMatch(/^[ -~…]{100,600}$/);
  });

  it('tells every change of a circuit, without the client error that closed it', async () => {
    const { run, clock } = await setUp({ circuitBreaker: { ...tripAtOnce, breakDuration: '1s' } });
    for (let round = 0; round < 5; round++) {
      await run(fail);
      await clock.advance('1s');
      await run(thrower(new NotFoundException()));
    }
    expect(lines()).toHaveLength(15);
    expect(lines().at(-1)).toBe(
      'log OnCircuitClosed pipeline=shop strategy=CircuitBreaker isManual=false',
    );
  });

  it('logs every call when asked', async () => {
    const { run } = await setUp({ fallback }, { logEveryCall: true });
    for (let call = 0; call < 5; call++) await run(() => 'secret');
    expect(lines()).toEqual(Array(5).fill('log PipelineExecuted pipeline=shop duration=0ms'));
  });

  it('lets no broken logger fail a call', async () => {
    const { run } = await setUp({ fallback });
    Logger.overrideLogger({ log: thrower(boom), warn: thrower(boom), error: thrower(boom) });
    expect(await run(fail)).toEqual({ ok: true, result: 'spare' });
  });

  it('tells of control actions that worked, without the results in a patch', async () => {
    const { control, clock } = await setUp({ circuitBreaker: true }, undefined, {
      chaos: { enabled: true },
    });
    await control.isolate('shop');
    await control.update('shop', { timeout: '2s', fallback: { value: 4242 } });
    await control.setChaos('shop', { injectionRate: 0.5, fault: true }, { duration: '1m' });
    await expect(control.close('nope')).rejects.toThrow();
    await clock.advance('1m');
    await control.stopChaos();
    expect(lines().filter((line) => !/^\w+ On/.test(line))).toEqual([
      'log ResilienceControl.isolate pipeline=shop',
      'log ResilienceControl.update pipeline=shop timeout=2s fallback.value=…',
      'log ResilienceControl.setChaos pipeline=shop chaos.injectionRate=0.5 chaos.fault=true duration=1m',
      'log The time for chaos is over: pipeline=shop',
      'log ResilienceControl.stopChaos',
    ]);
  });
});

describe('a storm', () => {
  it("becomes one line a window, with no timer on the application's clock", async () => {
    const { storm, clock } = await setUp({ fallback });
    await storm(100);
    expect(lines()).toEqual(Array(3).fill(FALLBACK));
    expect(clock.pendingTimers).toBe(0);
    await clock.advance('10s');
    await storm(50);
    await clock.advance('1m');
    await storm(1);
    expect(lines().slice(3)).toEqual([
      `${FALLBACK} (held back; 97 like this)`,
      `${FALLBACK} (held back; 50 like this)`,
      FALLBACK,
    ]);
  });

  it('is counted across partitions, and written out at shutdown', async () => {
    const { app, run } = await setUp({ circuitBreaker: tripAtOnce });
    for (let tenant = 0; tenant < 500; tenant++) await run(fail, { partition: `t${tenant}` });
    await app.close();
    expect(lines()).toHaveLength(4);
    expect(lines()[3]).toMatch(/OnCircuitOpened.*497 like this/);
  });

  it('is written out when no further event comes', async () => {
    const { storm } = await setUp({ fallback }, { collapseWindow: 20 });
    await storm(10);
    await until(succeeds(() => expect(lines().at(-1)).toContain('7 like this')));
  });

  it('is logged in full with a window of 0', async () => {
    await (await setUp({ fallback }, { collapseWindow: 0 })).storm(10);
    expect(lines()).toHaveLength(10);
  });
});

describe('the telemetry option', () => {
  it.each([
    ['Information', ['log']],
    ['Critical', ['error']],
    [undefined, ['warn']],
    ['None', []],
  ])('logs a provided severity of %s as %j', async (severity, levels) => {
    const severityProvider = jest.fn(() => severity);
    await (await setUp({ fallback }, { severityProvider })).storm(1);
    expect(ourLogs().map(({ level }) => level)).toEqual(levels);
    expect(severityProvider.mock.calls).toMatchObject([[{ event: { name: 'OnFallback' } }]]);
  });

  it.each([thrower(boom), () => 'warn', fail])(
    'survives bad severity provider %#',
    async (severityProvider) => {
      await (await setUp({ fallback }, { severityProvider })).storm(1);
      expect(lines()).toEqual([expect.stringContaining('severityProvider failed'), FALLBACK]);
    },
  );

  it('shows results through the formatter, and survives its failure', async () => {
    const shop = { fallback: { ...fallback, shouldHandle: () => true } };
    const { run } = await setUp(shop, { resultFormatter: ({ result }) => result.state });
    await run(() => ({ state: 'declined' }));
    await run(() => null);
    expect(lines()).toEqual([
      expect.stringMatching(/result=declined$/),
      expect.stringContaining('resultFormatter failed'),
      expect.stringMatching(/strategy=Fallback$/),
    ]);
  });

  it.each([false, { severityProvider: () => 'None' }])(
    'logs only a failed callback, once, under %j',
    async (telemetry) => {
      const onRetry = thrower(new Error('my bug'));
      const { app, run } = await setUp({ retry: { ...twice, onRetry } }, telemetry);
      app.get(ResilienceEvents).events$.subscribe(() => {});
      await run(script(boom, 'ok'));
      await flush();
      expect(lines()).toEqual([expect.stringMatching(/^error .*my bug/)]);
    },
  );

  it('refuses a misspelt option at start-up', async () => {
    expect(await mistakes(start({ telemetry: { logEveryCal: true } }))).toContain('logEveryCall?');
  });
});
