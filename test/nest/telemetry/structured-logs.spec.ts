import 'reflect-metadata';
import { Writable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';
import { jest } from '@jest/globals';
import { ConsoleLogger, Logger } from '@nestjs/common';
import { LoggerModule, NativeLogger, Logger as PinoLogger } from 'nestjs-pino';
import { PipelineProvider, ResilienceControl, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { transports } from 'winston';
import { boom, errorWith, fail, thrower } from '../../support/calls.js';
import { start, tripAtOnce } from '../../support/nest.js';

// CommonJS that requires Nest, which Jest allows only once Nest has been loaded.
const { WinstonModule } = await import('nest-winston');

let output: string[] = [];
const collect = (chunk) => output.push(String(chunk)) > 0;
const stream = new Writable({ write: (chunk, _, done) => void (collect(chunk), done()) });
// nestjs-pino keeps one pino for the process.
const pino = LoggerModule.forRoot({ pinoHttp: [{ level: 'debug', name: 'app' }, stream] });

function consoleLogger(options) {
  jest.spyOn(process.stdout, 'write').mockImplementation(collect);
  jest.spyOn(process.stderr, 'write').mockImplementation(collect);
  return new ConsoleLogger(options);
}

const winstonLogger = (levels?) =>
  WinstonModule.createLogger({
    levels,
    level: 'debug',
    transports: [new transports.Stream({ stream })],
  });

const fromPino = ({ msg, params, ...rest }) => ({ message: msg, ...params, ...rest });
const PINO = [20, 30, 40, 50, 60];
const NEST = ['debug', 'log', 'warn', 'error', 'fatal'];
const LOGGERS = [
  { name: 'nestjs-pino', make: (app) => app.get(PinoLogger), read: fromPino, levels: PINO },
  { name: 'NativeLogger', make: (app) => app.get(NativeLogger), read: fromPino, levels: PINO },
  {
    name: 'nest-winston',
    make: () => winstonLogger(),
    levels: ['debug', 'info', 'warn', 'error', 'error'],
  },
  {
    name: 'nest-winston with a fatal level',
    make: () => winstonLogger({ fatal: 0, error: 1, warn: 2, info: 3, debug: 4 }),
    levels: ['debug', 'info', 'warn', 'error', 'fatal'],
  },
  {
    name: 'ConsoleLogger',
    make: () => consoleLogger({ json: true }),
    read: ({ params, ...rest }) => ({ ...params, ...rest }),
    levels: NEST,
  },
  {
    name: 'ConsoleLogger without params, as in Nest 11',
    make: () => consoleLogger({ json: true, structuredParams: false }),
    read: ({ message, ...rest }) => ({ ...message, ...rest }),
    levels: NEST,
  },
];

afterEach(() => jest.restoreAllMocks());

async function setUp(make, shop, telemetry = {}) {
  const options = { pipelines: { shop }, telemetry: { structuredLogs: true, ...telemetry } };
  const app = await start(options, [], [pino]);
  app.useLogger(make(app));
  output = [];
  const pipeline = app.get(PipelineProvider).get('shop');
  return { app, run: (work, options?) => pipeline.executeOutcome(work, options) };
}

const fallback = { value: 'spare' };
const FALLBACK = 'OnFallback pipeline=shop strategy=Fallback error="Error: boom"';

describe.each(LOGGERS)('structured logs in $name', ({ make, read = (it) => it, levels }) => {
  const records = () => output.map((line) => read(JSON.parse(line)));
  const [, info, warn, error] = levels;

  it('give one record with the line as its message, and fields without secrets', async () => {
    const { run } = await setUp(make, {
      retry: { maxRetryAttempts: 1, delay: 1, useJitter: false },
    });
    const cause = errorWith({ code: 'ECONNREFUSED' });
    const failure = errorWith({ message: 'GET /a?key=secret', code: 'E_BANK', cause, a: 'secret' });
    await run(thrower(failure), { operationKey: 'buy', partition: 'acme' });
    expect(records()).toMatchObject([{ level: warn, context: 'Resilience' }, { level: error }]);
    expect(records()[0].message).toBe(
      'OnRetry pipeline=shop strategy=Retry operationKey=buy partition=acme attemptNumber=0 retryDelay=1ms error="Error (E_BANK, cause ECONNREFUSED): GET /a?…"',
    );
    expect(records()[0].resilience).toEqual({
      event: 'OnRetry',
      pipeline: 'shop',
      strategy: 'Retry',
      operationKey: 'buy',
      partition: 'acme',
      attemptNumber: 0,
      retryDelayMs: 1,
      error: { type: 'Error', message: 'GET /a?…', code: 'E_BANK', causeCode: 'ECONNREFUSED' },
    });
    expect(output.join()).not.toContain('secret');
  });

  it('give each severity its level', async () => {
    const severities = ['Debug', 'Information', 'Warning', 'Error', 'Critical'];
    const { run } = await setUp(make, { fallback }, { severityProvider: () => severities.shift() });
    for (const _ of levels) await run(fail);
    const rest = { message: FALLBACK, context: 'Resilience', resilience: { pipeline: 'shop' } };
    expect(records()).toMatchObject(levels.map((level) => ({ level, ...rest })));
  });

  it("keep users' text as text", async () => {
    const { run } = await setUp(make, { fallback });
    await run(thrower(new Error('%s %c3%%\n    at a.js:1:2')), { partition: '%o\u2028' });
    expect(records()).toMatchObject([
      { context: 'Resilience', resilience: { partition: '%o\\u2028' } },
    ]);
    expect(records()[0].message.replaceAll('\\u0025', '%')).toContain('%s %c3%%\\n    at a.js');
  });

  it('suit the logger that is attached after a line was buffered', async () => {
    const { app, run } = await setUp(() => new ConsoleLogger(), { fallback });
    Logger.attachBuffer();
    await run(fail);
    app.useLogger(make(app));
    app.flushLogs();
    expect(records()).toMatchObject([{ message: FALLBACK, resilience: { event: 'OnFallback' } }]);
  });

  it('cover statuses, counts, control actions and failed listeners', async () => {
    const { app, run } = await setUp(make, { circuitBreaker: tripAtOnce });
    for (let tenant = 0; tenant < 5; tenant++) {
      await run(() => new Response('secret', { status: 503 }), { partition: `t${tenant}` });
    }
    app.get(ResilienceEvents).events$.subscribe(thrower(boom));
    await app.get(ResilienceControl).isolate('shop');
    expect(records().slice(3)).toMatchObject([
      {
        resilience: { status: 503, breakDurationMs: 30_000, heldBack: 2, partitions: ['t3', 't4'] },
      },
      { resilience: { event: 'OnCircuitOpened', isManual: true } },
      { level: error, resilience: { event: 'Notice', error: { message: 'boom' } } },
      { level: info, message: 'ResilienceControl.isolate pipeline=shop', context: 'Resilience' },
    ]);
    expect(records()[4].resilience).not.toHaveProperty('breakDurationMs');
  });
});

it.each([true, false])('prints one line on a console with structuredParams %s', async (params) => {
  const { run } = await setUp(() => consoleLogger({ structuredParams: params }), { fallback });
  await run(fail);
  const printed = stripVTControlCharacters(output.join('')).trimEnd().split('\n');
  expect(printed).toEqual([expect.stringContaining(`WARN [Resilience] ${FALLBACK}`)]);
});

it.each([
  [true, { message: FALLBACK, resilience: expect.objectContaining({ event: 'OnFallback' }) }],
  [undefined, FALLBACK],
])('gives any other logger one message under structuredLogs: %s', async (structuredLogs, sent) => {
  const logger = { log: jest.fn(), warn: jest.fn(), error: jest.fn() };
  await (await setUp(() => logger, { fallback }, { structuredLogs })).run(fail);
  expect(logger.warn.mock.calls).toEqual([[sent, 'Resilience']]);
});
