import fs from 'node:fs';
import { Injectable, NotFoundException } from '@nestjs/common';
import { context, metrics, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { DataPointType } from '@opentelemetry/sdk-metrics';
import { TracerProvider } from '@opentelemetry/sdk-trace';
import { MemoryStore, PipelineProvider, Resilient, Retry } from 'nestjs-resilience-pipelines';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { APP_VIEW } from '../../lib/nest/tokens.js';
import { flush } from '../support/clock.js';
import {
  compileModule,
  flaky,
  mistakes,
  never,
  ourLogs,
  start,
  tripAtOnce,
  twice,
} from '../support/nest.js';
import { Reader, setUp } from './reader.js';

const CALLS = 'resilience.polly.pipeline.duration';
const ATTEMPTS = 'resilience.polly.strategy.attempt.duration';
const EVENTS = 'resilience.polly.strategy.events';
const CIRCUITS = 'resilience.circuit.state';
const REFUSALS = 'resilience.refusals';
const IN_FLIGHT = 'resilience.calls.in_flight';
const QUEUED = 'resilience.queue.length';

class Declined extends Error {}
const fail = () => Promise.reject(new Declined('card 4242'));
const ignore = () => {};

describe("Polly's instruments", () => {
  it('record a retried call with the tags that Polly gives', async () => {
    const { pay, reader, clock } = await setUp({ retry: { delay: 100 } });
    const work = ({ attemptNumber }) =>
      attemptNumber === 0 ? fail() : new Promise((done) => clock.schedule(() => done('ok'), 30));

    const call = pay.execute(work, { operationKey: 'charge' });
    await clock.advance(130);
    await call;

    const tags = (name, severity) => ({
      'event.name': name,
      'event.severity': severity,
      'pipeline.name': 'pay',
      'operation.key': 'charge',
    });
    const retry = { 'strategy.name': 'Retry' };
    const failed = { ...retry, 'exception.type': 'Declined' };
    const attempt = (number, handled) => ({ 'attempt.number': number, 'attempt.handled': handled });
    expect(await reader.series(CALLS)).toStrictEqual([
      { ...tags('PipelineExecuted', 'Information'), value: 130 },
    ]);
    expect(await reader.series(ATTEMPTS)).toStrictEqual([
      { ...tags('ExecutionAttempt', 'Warning'), ...failed, ...attempt(0, true), value: 0 },
      { ...tags('ExecutionAttempt', 'Information'), ...retry, ...attempt(1, false), value: 30 },
    ]);
    expect(await reader.series(EVENTS)).toStrictEqual([
      { ...tags('PipelineExecuting', 'Debug'), value: 1 },
      { ...tags('OnRetry', 'Warning'), ...failed, value: 1 },
    ]);
  });

  it.each([
    [new DOMException('late', 'TimeoutError'), 'TimeoutError'],
    [new Error('plain'), 'Error'],
    ['card 4242', 'string'],
    [{ name: 'a customer' }, 'Object'],
    [Object.create(null), 'Object'],
    [undefined, 'undefined'],
  ])('give the type of %p as %s', async (thrown, type) => {
    const { pay, reader } = await setUp({});
    await pay.execute(() => Promise.reject(thrown)).catch(ignore);

    expect(await reader.series(CALLS)).toMatchObject([{ 'exception.type': type }]);
  });

  it('take the severity from the provider, and count an event that it silences', async () => {
    const telemetry = { severityProvider: () => 'None' };
    const { pay, reader } = await setUp({}, {}, { telemetry });
    await pay.execute(() => 1);

    expect(await reader.values(EVENTS, 'event.severity')).toEqual({ None: 1 });
  });
});

describe.each(['retry', 'hedging'])('the verdict on a call and on an attempt of %s', (kind) => {
  it.each([
    ['a returned 503', () => new Response(null, { status: 503 }), 'failure'],
    ['an unknown error', fail, 'failure'],
    ['a returned 404', () => new Response(null, { status: 404 }), 'answer'],
    ['a thrown 404', () => Promise.reject(new NotFoundException()), 'answer'],
    ['a result', () => 'pending', undefined],
  ])('is the same for %s whatever shouldHandle says', async (_, work, verdict) => {
    for (const handled of [true, false]) {
      const { pay, reader } = await setUp({ [kind]: { delay: 0, shouldHandle: () => handled } });
      await pay.executeOutcome(work);

      const attempts = await reader.series(ATTEMPTS);
      const tag = handled && verdict === 'failure' ? undefined : verdict;
      expect(new Set(attempts.map((it) => it['attempt.verdict']))).toEqual(new Set([tag]));
      expect((await reader.series(CALLS)).map((it) => it['call.verdict'])).toEqual([verdict]);
    }
  });
});

describe('enrichers', () => {
  it('edit the tags in order, before those of the attempt are added', async () => {
    const enrichers = [
      ({ tags, event }) => Object.assign(tags, { by: event.strategy, 'event.name': undefined }),
      ({ tags }) => void (tags.seen = Object.keys(tags).join()),
    ];
    const { pay, reader } = await setUp({ retry: twice }, { enrichers });
    await pay.execute(() => 1);

    expect(await reader.series(ATTEMPTS)).toMatchObject([
      { by: 'Retry', seen: 'event.severity,pipeline.name,strategy.name,by', 'attempt.number': 0 },
    ]);
  });

  it.each([
    ['throws', () => JSON.parse('{'), /JSON/],
    ['is async', fail, /must be synchronous/],
    ['sets a BigInt', (tags) => (tags.id = 1n), /'id' must be a string/],
  ])('change nothing, and are reported once a minute, if one %s', async (_, mistake, message) => {
    const enrichers = [
      ({ tags }) => mistake(Object.assign(tags, { half: 'done' })),
      ({ tags }) => void (tags.region = 'eu'),
    ];
    const { pay, reader, clock } = await setUp({}, { enrichers });
    const reports = () => ourLogs().filter((log) => log.message.includes('enrichers[0]'));

    expect(await pay.execute(() => 'ok')).toBe('ok');
    expect(reports()).toMatchObject([{ level: 'error', message: expect.stringMatching(message) }]);
    await clock.advance(60_000);
    await pay.execute(() => 'ok');

    expect(reports()).toHaveLength(2);
    const [series] = await reader.series(EVENTS);
    expect(series).toMatchObject({ region: 'eu', value: 2 });
    expect(series).not.toHaveProperty('half');
  });
});

describe('the state of a pipeline', () => {
  const only = (state) => ({ closed: 0, 'half-open': 0, open: 0, isolated: 0, [state]: 1 });

  it('follows a circuit, counted once however many methods share it', async () => {
    @Injectable()
    class Service {
      @Resilient('pay')
      async charge() {}
      @Retry(twice)
      @Resilient('pay')
      async refund() {}
    }
    const definition = { circuitBreaker: tripAtOnce };
    const { pay, reader, clock, control } = await setUp(definition, {}, {}, [Service]);
    const states = () => reader.values(CIRCUITS, 'circuit.state');

    expect(await states()).toEqual(only('closed'));
    await pay.execute(fail).catch(ignore);
    expect(await states()).toEqual(only('open'));
    await clock.advance(30_000);
    expect(await states()).toEqual(only('half-open'));
    await control.isolate('pay');
    expect(await states()).toEqual(only('isolated'));
  });

  it.each([
    ['a reload removes it', ({ control }) => control.update('pay', { circuitBreaker: false })],
    ['the application closes', ({ app }) => app.close()],
  ])('shows a circuit as open no longer when %s', async (_, remove) => {
    const given = await setUp({ circuitBreaker: tripAtOnce });
    await given.pay.execute(fail).catch(ignore);
    expect(await given.reader.values(CIRCUITS, 'circuit.state')).toMatchObject({ open: 1 });

    await remove(given);

    expect(await given.reader.values(CIRCUITS, 'circuit.state')).toMatchObject({ open: 0 });
  });

  it('counts the refusals that a fallback hides', async () => {
    const { pay, reader, control } = await setUp({
      fallback: { value: 'later' },
      circuitBreaker: tripAtOnce,
    });
    for (let call = 0; call < 3; call++) expect(await pay.execute(fail)).toBe('later');
    await control.isolate('pay');
    await pay.execute(fail);

    expect(await reader.values(REFUSALS, 'refusal.reason')).toEqual({
      CIRCUIT_OPEN: 2,
      CIRCUIT_ISOLATED: 1,
    });
  });

  it('gives the calls in flight and in the queue, and 0 once they are cancelled', async () => {
    const { pay, reader } = await setUp({ bulkhead: { permitLimit: 1, queueLimit: 2 } });
    const caller = new AbortController();
    const load = async () => [
      (await reader.values(IN_FLIGHT, 'pipeline.name')).pay,
      (await reader.values(QUEUED, 'pipeline.name')).pay,
    ];
    expect(await load()).toEqual([0, 0]);

    for (let call = 0; call < 4; call++) pay.execute(never, caller).catch(ignore);
    await flush();
    expect(await load()).toEqual([3, 2]);
    expect(await reader.values(REFUSALS, 'refusal.reason')).toEqual({ BULKHEAD_FULL: 1 });

    caller.abort();
    await flush();
    expect(await load()).toEqual([0, 0]);
  });
});

describe('partition keys', () => {
  async function twoTenantsDown(otel) {
    const { pay, reader } = await setUp({ circuitBreaker: tripAtOnce }, otel);
    for (const partition of ['acme', 'acme', 'globex']) {
      await pay.execute(fail, { partition }).catch(ignore);
    }
    return reader;
  }

  it('are in no metric by default', async () => {
    const reader = await twoTenantsDown({});

    expect(JSON.stringify(await reader.scopes())).not.toMatch(/acme|globex/);
    expect(await reader.values(CIRCUITS, 'circuit.state')).toMatchObject({ open: 2 });
  });

  it('are pipeline.instance when asked for', async () => {
    const reader = await twoTenantsDown({ tagPartitions: true });
    const acme = (tags) => expect.objectContaining({ 'pipeline.instance': 'acme', ...tags });

    expect(await reader.values(REFUSALS, 'pipeline.instance')).toEqual({ acme: 1 });
    expect(await reader.series(EVENTS)).toContainEqual(acme({ 'event.name': 'OnCircuitOpened' }));
    expect(await reader.series(CIRCUITS)).toContainEqual(
      acme({ 'circuit.state': 'open', value: 1 }),
    );
  });
});

describe('the active span', () => {
  const tracer = new TracerProvider().getTracer('test');
  beforeAll(() => context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
  afterAll(() => context.disable());

  function traced(call) {
    const span = tracer.startSpan('request');
    return context.with(trace.setSpan(context.active(), span), call).then(
      () => span.events,
      () => span.events,
    );
  }
  const names = (events) => events.map(({ name }) => name);

  it('gets the events of its own call, without messages', async () => {
    const { pay, clock } = await setUp({ retry: { delay: 10 }, timeout: 50 });
    const calls = [
      traced(() => pay.execute(({ attemptNumber }) => (attemptNumber ? 'ok' : never()))),
      traced(() => pay.execute(({ attemptNumber }) => (attemptNumber ? 'ok' : never()))),
      traced(() => pay.execute(({ attemptNumber }) => (attemptNumber ? 'ok' : fail()))),
      traced(() => pay.execute(() => 'ok')),
    ];
    await clock.advance(100);
    const spans = await Promise.all(calls);

    const retried = ['ExecutionAttempt', 'OnRetry'];
    const timedOut = ['OnTimeout', ...retried];
    expect(spans.map(names)).toEqual([timedOut, timedOut, retried, []]);
    expect(spans[2][1].attributes).toEqual({
      'event.name': 'OnRetry',
      'event.severity': 'Warning',
      'pipeline.name': 'pay',
      'strategy.name': 'Retry',
      'exception.type': 'Declined',
      'attempt.number': 0,
      'resilience.retry_delay': 10,
    });
  });

  it.each([
    [true, ['OnCircuitRejected']],
    [false, []],
  ])('with spanEvents %p, has %p for a call that a circuit refuses', async (spanEvents, events) => {
    const { pay } = await setUp({ circuitBreaker: tripAtOnce }, { spanEvents });
    const opening = await traced(() => pay.execute(fail));

    expect(opening).toHaveLength(events.length);
    expect(names(await traced(() => pay.execute(fail)))).toEqual(events);
  });
});

describe('the module', () => {
  afterEach(() => metrics.disable());

  it.each(['before', 'after'])('uses a global provider registered %s start-up', async (when) => {
    const module = ResilienceOtelModule.forRoot();
    const reader = new Reader();
    if (when === 'before') metrics.setGlobalMeterProvider(reader.provider);
    const app = await start({ pipelines: { pay: {} } }, [], [module]);
    if (when === 'after') metrics.setGlobalMeterProvider(reader.provider);

    await app.get(PipelineProvider).get('pay').execute(flaky(0).call);

    expect(await reader.values(EVENTS, 'event.name')).toEqual({ PipelineExecuting: 1 });
    expect(await reader.values(IN_FLIGHT, 'pipeline.name')).toEqual({ pay: 0 });
  });

  it('names every mistake in its options', async () => {
    const useFactory = async () => ({ meterProvider: {}, enrichers: [1], tagPartition: true });
    const message = await mistakes(
      start({}, [], [ResilienceOtelModule.forRootAsync({ useFactory })]),
    );

    expect(message).toContain('meterProvider: expected an OpenTelemetry MeterProvider');
    expect(message).toContain('enrichers[0]: expected a function');
    expect(message).toMatch(/tagPartition: unknown option.*tagPartitions/);
  });

  it('needs ResilienceModule', async () => {
    const starting = compileModule({ imports: [ResilienceOtelModule.forRoot()] });

    expect(await mistakes(starting)).toContain('needs a global ResilienceModule.forRoot()');
  });

  it('refuses to count every call twice', async () => {
    const both = [ResilienceOtelModule.forRoot(), ResilienceOtelModule.forRoot({ enrichers: [] })];

    expect(await mistakes(start({}, [], both))).toContain('is registered twice');
  });
});

describe('docs/reference/metrics.md', () => {
  it('lists exactly the metrics and tags there are, with kinds and units', async () => {
    const definition = { retry: twice, circuitBreaker: tripAtOnce, bulkhead: true };
    const { app, pay, reader } = await setUp(
      definition,
      { tagPartitions: true },
      { store: new MemoryStore() },
    );
    await pay.execute(fail, { partition: 'acme', operationKey: 'charge' }).catch(ignore);
    const shed = { priority: 'low', reason: 'queue-full' };
    app.get(APP_VIEW).emit('OnRequestShed', 'Warning', undefined, shed);
    const [{ scope, metrics: all }] = await reader.scopes();

    const page = fs.readFileSync('docs/reference/metrics.md', 'utf8');
    const rows = (heading: string) =>
      page
        .split(`\n## ${heading}\n`)[1]
        .split('\n#')[0]
        .split('\n')
        .filter((line) => line.startsWith('| `'))
        .map((line) => line.split('|').map((cell) => cell.replaceAll('`', '').trim()));
    const kinds = { HISTOGRAM: 'histogram', SUM: 'counter', GAUGE: 'gauge' };
    const made = all.map(({ descriptor: { name, unit }, dataPointType }) =>
      [name, kinds[DataPointType[dataPointType]], unit].join(),
    );
    const tags = all.flatMap((it) => it.dataPoints.flatMap((at) => Object.keys(at.attributes)));

    expect(scope.name).toBe('Polly');
    expect(new Set(rows('Metrics').map((row) => row.slice(1, 4).join()))).toEqual(new Set(made));
    expect(new Set(rows('Tags').map((row) => row[1]))).toEqual(new Set(tags));
  });
});
