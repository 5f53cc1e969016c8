import { once } from 'node:events';
import fs from 'node:fs';
import http from 'node:http';
import { jest } from '@jest/globals';
import { Injectable, NotFoundException } from '@nestjs/common';
import { context, SpanStatusCode, trace } from '@opentelemetry/api';
import { AsyncLocalStorageContextManager } from '@opentelemetry/context-async-hooks';
import { TracerProvider } from '@opentelemetry/sdk-trace';
import {
  ResilienceConfigError,
  Resilient,
  Retry,
  Timeout,
  TotalTimeout,
} from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { concat, NEVER, of, throwError } from 'rxjs';
import { fail } from '../support/calls.js';
import { flush } from '../support/clock.js';
import { flaky, mistakes, never, ourLogs, tripAtOnce, twice } from '../support/nest.js';
import { setUp as setUpMetrics } from './reader.js';

beforeAll(() => context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable()));
afterAll(() => context.disable());

function tracing(processor = {}) {
  const spans = [];
  const nothing = async () => {};
  const recorder = { onStart: (span) => spans.push(span), onEnd() {}, ...processor };
  const tracerProvider = new TracerProvider({
    spanProcessors: [{ ...recorder, forceFlush: nothing, shutdown: nothing }],
  });
  const tracer = tracerProvider.getTracer('test');
  const nameOf = (id) => spans.find((span) => span.spanContext().spanId === id)?.name;
  const attempts = () => spans.filter(({ name }) => name.startsWith('attempt'));
  return {
    tracerProvider,
    spans,
    attempts,
    within: (name, run) => tracer.startActiveSpan(name, run),
    parents: () => attempts().map((span) => nameOf(span.parentSpanContext?.spanId)),
    /** Each attempt as its number, then `open` or its verdict, then `!` for the status of an error. */
    summary: () =>
      attempts().map(({ attributes, ended, status }) => {
        const state = ended ? (attributes['attempt.verdict'] ?? 'ok') : 'open';
        return `${attributes['attempt.number']} ${state}${status.code === SpanStatusCode.ERROR ? '!' : ''}`;
      }),
  };
}

async function setUp(definition, otel = {}, options = {}, providers = [], traces = tracing()) {
  const all = { attemptSpans: true, tracerProvider: traces.tracerProvider, ...otel };
  return { ...traces, ...(await setUpMetrics(definition, all, options, providers)) };
}

const failsFirst =
  (then) =>
  ({ attemptNumber }) =>
    attemptNumber === 0 ? fail() : then();

describe('the span of an attempt', () => {
  it('is not made by default', async () => {
    const { pay, spans } = await setUp({ retry: twice }, { attemptSpans: undefined });
    await pay.execute(flaky(1).call);

    expect(spans).toEqual([]);
  });

  it("is a child of the caller's span, and the parent of the work's", async () => {
    const { pay, clock, within, spans, attempts, parents, summary } = await setUp({
      retry: { delay: 10 },
      timeout: '1s',
    });
    const dependency = flaky(1);
    const work = async () => {
      await Promise.resolve();
      return within('client', dependency.call);
    };

    const after = within('request', () => pay.execute(work).then(() => trace.getActiveSpan()));
    await clock.advance(10);

    expect((await after).name).toBe('request');
    expect(summary()).toEqual(['0 failure!', '1 ok']);
    expect(parents()).toEqual(['request', 'request']);
    expect(spans.filter(({ name }) => name === 'client').map((it) => it.parentSpanContext)).toEqual(
      attempts().map((span) => span.spanContext()),
    );
    expect(spans[0].events.map(({ name }) => name)).toEqual(['ExecutionAttempt', 'OnRetry']);
  });

  it('stays with its own caller after a queue', async () => {
    const { pay, within, parents } = await setUp({ bulkhead: { permitLimit: 1, queueLimit: 2 } });
    await Promise.all(['a', 'b', 'c'].map((name) => within(name, () => pay.execute(flush))));

    expect(parents()).toEqual(['a', 'b', 'c']);
  });

  it('nests the attempts of a call that the work makes', async () => {
    const { pay, within, parents } = await setUp({});
    await within('request', () => pay.execute(() => pay.execute(() => 1)));

    expect(parents()).toEqual(['request', 'attempt pay']);
  });

  it('is not made for a refused call', async () => {
    const { pay, summary } = await setUp({ retry: twice, circuitBreaker: tripAtOnce });
    await pay.executeOutcome(fail);

    expect(summary()).toEqual(['0 failure!']);
  });

  it('has no argument, message or partition key', async () => {
    @Injectable()
    class Payments {
      @Resilient('pay')
      async charge(card: string) {
        throw Object.assign(new RangeError(card), { status: 502 });
      }
    }
    const { app, attempts } = await setUp({ partitionBy: ({ args }) => args[0] }, {}, {}, [
      Payments,
    ]);
    await expect(app.get(Payments).charge('card 4242')).rejects.toThrow('card 4242');

    const [{ name, attributes, status, events }] = attempts();
    expect({ name, attributes, status, events }).toEqual({
      name: 'attempt pay',
      attributes: {
        'pipeline.name': 'pay',
        'operation.key': 'Payments.charge',
        'attempt.number': 0,
        'attempt.verdict': 'failure',
        'attempt.status': 502,
        'exception.type': 'RangeError',
      },
      status: { code: SpanStatusCode.ERROR },
      events: [],
    });
  });

  it.each([
    ['a returned 503', () => new Response(null, { status: 503 }), '0 failure!'],
    ['a returned 404', () => new Response(null, { status: 404 }), '0 answer'],
    ['a thrown 404', () => Promise.reject(new NotFoundException()), '0 answer'],
    ['a mistake', () => Promise.reject(new ResilienceConfigError([])), '0 mistake!'],
    ['a synchronous throw', () => JSON.parse('{'), '0 failure!'],
  ])('goes by the verdict on %s', async (_, work, expected) => {
    const { pay, summary } = await setUp({});
    await pay.executeOutcome(work);

    expect(summary()).toEqual([expected]);
  });

  it('is active while an HTTP client sends', async () => {
    const statuses = [503, 404];
    const server = http.createServer((_, response) => response.writeHead(statuses.shift()).end());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { pay, attempts, summary } = await setUp({ retry: twice });
    const active = [];
    const send = (...args) => (active.push(trace.getActiveSpan()), fetch(...args));

    try {
      await resilientFetch(pay, { fetch: send })(`http://127.0.0.1:${server.address().port}/`);
    } finally {
      server.close().closeAllConnections();
    }

    expect(summary()).toEqual(['0 failure!', '1 answer']);
    expect(attempts().map((span) => active.indexOf(span))).toEqual([0, 1]);
  });

  it("is made once where somebody else's decorator splits the pipeline", async () => {
    const Wrapped = () => (_target, _key, descriptor) => {
      const { value } = descriptor;
      descriptor.value = async function (...args) {
        return value.apply(this, args);
      };
    };
    const dependencies = [flaky(1), flaky(1)];
    @Injectable()
    class Payments {
      @Retry(twice)
      @Wrapped()
      @Timeout('1s')
      async outside() {
        return dependencies[0].call();
      }

      @TotalTimeout('1s')
      @Wrapped()
      @Retry(twice)
      async inside() {
        return dependencies[1].call();
      }
    }
    const { app, spans, summary, parents } = await setUp({}, {}, {}, [Payments]);

    await app.get(Payments).outside();
    expect(summary()).toEqual(['0 failure!', '1 ok']);

    spans.length = 0;
    await app.get(Payments).inside();
    expect(summary()).toEqual(['0 ok', '0 failure!', '1 ok']);
    expect(parents()).toEqual([undefined, 'attempt Payments.inside', 'attempt Payments.inside']);
  });
});

describe('the span ends', () => {
  it.each(['timeout', 'totalTimeout'])(
    'at a %s that the work ignores, and only once',
    async (kind) => {
      const { pay, clock, summary, attempts } = await setUp({ [kind]: 50 });
      void pay.executeOutcome(() => new Promise((done) => clock.schedule(() => done('late'), 80)));
      await clock.advance(49);
      expect(summary()).toEqual(['0 open']);
      const end = jest.spyOn(attempts()[0], 'end');

      await clock.advance(1);
      expect(summary()).toEqual(['0 failure!']);
      expect(attempts()[0].attributes['exception.type']).toBe('TimeoutRejectedError');
      await clock.advance(30);
      expect(end).toHaveBeenCalledTimes(1);
    },
  );

  it("at the caller's abort, which is no error", async () => {
    const { pay, summary } = await setUp({ retry: twice, timeout: '1s' });
    const caller = new AbortController();
    void pay.executeOutcome(never, caller);
    caller.abort();

    expect(summary()).toEqual(['0 aborted']);
  });

  it.each([
    ['runs the work', undefined],
    ['has an action of its own', () => () => 'other'],
    ['has an action that runs the work', ({ callback }) => callback],
  ])('when it loses to a hedge that %s', async (_, actionGenerator) => {
    const { pay, clock, within, summary, parents } = await setUp({
      hedging: { delay: 10, actionGenerator },
    });
    const work = ({ attemptNumber }) => (attemptNumber ? 'ok' : never());
    void within('request', () => pay.execute(work));
    await clock.advance(10);

    expect(summary()).toEqual(['0 aborted', '1 ok']);
    expect(parents()).toEqual(['request', 'request']);
  });

  it.each([
    [{ fault: true }, ['0 failure!', '1 ok']],
    [{ outcome: { result: () => new Response(null, { status: 503 }) } }, ['0 failure!', '1 ok']],
    [{ outcome: { result: 'made up' } }, ['0 ok']],
  ])('at once when chaos injects %j', async (kind, expected) => {
    const enabled = ({ context }) => context.attemptNumber === 0;
    const { pay, summary, attempts } = await setUp(
      { retry: twice, chaos: { enabled, injectionRate: 1, ...kind } },
      {},
      { chaos: { enabled: true } },
    );
    await pay.execute(() => 'ok');

    expect(summary()).toEqual(expected);
    expect(attempts().map((span) => span.attributes['attempt.injected'])).toEqual(
      expected.map((_, index) => index === 0 || undefined),
    );
  });

  it("at an Observable's first value, or when the subscriber leaves before it", async () => {
    const { pay, summary } = await setUp({ retry: twice });
    const work = ({ attemptNumber }) =>
      attemptNumber ? concat(of(1), NEVER) : throwError(() => new Error('down'));
    const subscription = pay.observe(work).subscribe();
    await flush();
    expect(summary()).toEqual(['0 failure!', '1 ok']);
    subscription.unsubscribe();

    pay
      .observe(() => NEVER)
      .subscribe()
      .unsubscribe();
    expect(summary().slice(2)).toEqual(['0 aborted']);
  });

  it("at an async iterable's first item, or when the reader leaves before it", async () => {
    const { pay, summary } = await setUp({ retry: twice });
    const items = pay.iterate(async function* (context) {
      yield await failsFirst(() => 1)(context);
      yield await never();
    });
    await items.next();
    expect(summary()).toEqual(['0 failure!', '1 ok']);
    await items.return();

    const silent = pay.iterate(async function* () {
      yield await never();
    });
    silent.next().catch(() => {});
    await flush();
    await silent.return();
    expect(summary().slice(2)).toEqual(['0 aborted']);
  });
});

describe('the tracer provider', () => {
  afterEach(() => trace.disable());

  it('is the global one, also when that is registered after start-up', async () => {
    const { pay, tracerProvider, summary } = await setUp({}, { tracerProvider: undefined });
    expect(await pay.execute(() => 'untraced')).toBe('untraced');
    trace.setGlobalTracerProvider(tracerProvider);
    await pay.execute(() => 1);

    expect(summary()).toEqual(['0 ok']);
  });

  it.each(['onStart', 'onEnd'])(
    'fails no call by throwing in %s, and is reported once',
    async (hook) => {
      const { pay } = await setUp(
        { retry: twice },
        {},
        {},
        [],
        tracing({ [hook]: () => JSON.parse('{') }),
      );

      expect(await pay.execute(flaky(1).call)).toBe('ok');
      expect(
        ourLogs().filter(({ message }) => message.includes('span of an attempt')),
      ).toHaveLength(1);
    },
  );

  it('must be one', async () => {
    expect(await mistakes(setUp({}, { tracerProvider: {} }))).toContain(
      'tracerProvider: expected an OpenTelemetry TracerProvider',
    );
  });
});

describe('the traces in docs/reference/metrics.md', () => {
  it('lists exactly the attributes there are', async () => {
    const { pay, attempts } = await setUp(
      { chaos: { injectionRate: 1, fault: { status: 503 } } },
      { tagPartitions: true },
      { chaos: { enabled: true } },
    );
    await pay.executeOutcome(() => 1, { partition: 'acme', operationKey: 'charge' });

    const page = fs.readFileSync('docs/reference/metrics.md', 'utf8');
    const section = page.split('\n## Traces\n')[1].split('\n#')[0];
    const listed = section.match(/(?<=^\|[^|\n]*`)\w+\.\w+/gm);
    expect(new Set(listed)).toEqual(new Set(Object.keys(attempts()[0].attributes)));
  });
});
