import fs from 'node:fs';
import path from 'node:path';
import { Controller, Get } from '@nestjs/common';
import {
  ChaosError,
  createPipeline,
  PipelineProvider,
  ResilienceEvents,
  ResilienceModule,
  Resilient,
} from 'nestjs-resilience-pipelines';
import { temporaryFolder } from '../support/folder.js';
import { mistakes, serve, start } from '../support/nest.js';

let folder: string;
let draw: number;

beforeEach(() => {
  folder = temporaryFolder();
  draw = 0;
});

afterEach(() => fs.rmSync(folder, { recursive: true }));

function moduleOptions(yaml: string, inCode = {}) {
  const configFile = path.join(folder, 'resilience.yaml');
  fs.writeFileSync(configFile, `pipelines:\n  p: ${yaml}\n`);
  return { configFile, pipelines: { p: inCode }, chaos: { enabled: true }, random: () => draw };
}

async function load(yaml: string, inCode = {}) {
  const app = await start(moduleOptions(yaml, inCode));
  const pipeline = app.get(PipelineProvider).get('p');
  const events = [];
  app.get(ResilienceEvents).events$.subscribe((event) => events.push(event));
  return {
    pipeline,
    named: (wanted: string) => events.filter(({ name }) => name === wanted),
    call: (at = 0) => ((draw = at), pipeline.executeOutcome(() => 'real')),
  };
}

const always = (kinds: string, others = '') =>
  `{ chaos: { injectionRate: 1, ${kinds} }, ${others} }`;

describe('a fault in a file', () => {
  it.each([
    ['{ message: Boom }', { message: 'Boom', code: 'CHAOS', status: undefined }],
    ['{ code: ECONNRESET }', { message: 'Fault injected by chaos', code: 'ECONNRESET' }],
    ['{ status: 503 }', { code: 'CHAOS', status: 503 }],
    ['{ Status: "429", code: SLOW_DOWN }', { code: 'SLOW_DOWN', status: 429 }],
    ['{ error: { status: 502 } }', { status: 502 }],
    ['[{ value: { status: 504 } }]', { status: 504 }],
    ['[{ value: true }]', { code: 'CHAOS' }],
  ])('written as %s is a new ChaosError each time', async (fault, fields) => {
    const { call } = await load(always(`fault: ${fault}`));

    const [first, second] = [await call(), await call()];

    expect(first.error).toBeInstanceOf(ChaosError);
    expect(first.error).toMatchObject(fields);
    expect(second.error).toMatchObject(fields);
    expect(second.error).not.toBe(first.error);
  });

  it.each([
    [503, 2],
    [429, 2],
    [404, 0],
  ])('with status %d is retried %d times', async (status, retries) => {
    const retry = 'retry: { maxRetryAttempts: 2, delay: 0 }';
    const { call, named } = await load(always(`fault: { status: ${status} }`, retry));

    await call();

    expect(named('OnRetry')).toHaveLength(retries);
  });

  it("answers over HTTP as the dependency's own error with that status does", async () => {
    @Controller()
    class Routes {
      @Get('injected')
      @Resilient('p')
      async injected() {}

      @Get('real')
      async real() {
        throw Object.assign(new Error('Secret'), { status: 503 });
      }
    }
    const options = moduleOptions(always('fault: { status: 503, message: Secret }'));
    const { request } = await serve({
      imports: [ResilienceModule.forRoot(options)],
      controllers: [Routes],
    });

    const [injected, real] = [await request('/injected'), await request('/real')];

    expect([injected.status, real.status]).toEqual([500, 500]);
    expect(await injected.json()).toEqual(await real.json());
  });
});

describe('weighted choices in a file', () => {
  it('pick a latency', async () => {
    const { call, named } = await load(
      always('latency: [{ value: 1 ms, weight: "3" }, { Value: 2ms, weight: 1 }]'),
    );

    for (const at of [0, 0.74, 0.75]) await call(at);

    expect(named('Chaos.OnLatency').map(({ latency }) => latency)).toEqual([1, 1, 2]);
  });

  it('pick a fault, and never one of weight 0', async () => {
    const choices = `[{ value: { code: NEVER }, weight: 0 }, { value: { status: 503 }, weight: 80 },
      { value: { code: ECONNRESET }, weight: 20 }]`;
    const { call } = await load(always(`fault: { choices: ${choices} }`));

    expect((await call(0)).error.status).toBe(503);
    expect((await call(0.79)).error.status).toBe(503);
    expect((await call(0.8)).error.code).toBe('ECONNRESET');
  });

  it('pick a result, evenly by default, and leave it as written', async () => {
    const { call } = await load(
      always('outcome: [{ value: null }, { value: false }, { value: { Is_Open: "3" } }]'),
    );

    expect(await call(0.33)).toEqual({ ok: true, result: null });
    expect(await call(0.34)).toEqual({ ok: true, result: false });
    expect(await call(0.67)).toEqual({ ok: true, result: { Is_Open: '3' } });
  });

  it('are not read into a list under result', async () => {
    const { call } = await load(always('outcome: { result: [{ value: 1, weight: 2 }] }'));

    expect((await call()).result).toEqual([{ value: 1, weight: 2 }]);
  });

  it('work in code too, beside errors and functions', async () => {
    const own = new RangeError('own');
    const fault = [{ value: own }, { value: () => own }, { value: { status: 500 } }];
    const pipeline = createPipeline({ chaos: { injectionRate: 1, fault } }, { random: () => draw });
    const thrown = (at: number) => ((draw = at), pipeline.execute(() => 1).catch((error) => error));

    expect(await thrown(0)).toBe(own);
    expect(await thrown(0.5)).toBe(own);
    expect(await thrown(0.9)).toBeInstanceOf(ChaosError);
  });
});

describe('chaos in a file, over chaos in code', () => {
  it.each(['{ status: 503 }', '[{ value: { status: 503 } }]'])(
    'replaces an error function with %s, and keeps its observer',
    async (fault) => {
      const seen = [];
      const onFaultInjected = ({ fault }) => seen.push(fault.status);
      const chaos = { fault: { error: () => new Error('code'), onFaultInjected } };

      await (await load(always(`fault: ${fault}`), { chaos })).call();

      expect(seen).toEqual([503]);
    },
  );

  it.each([
    ['fault: { injectionRate: 1 }', { fault: () => new Error('A') }, { error: { message: 'A' } }],
    ['fault: { status: 502 }', { fault: { code: 'A' } }, { error: { code: 'A', status: 502 } }],
    ['fault: { code: B }', { fault: [{ value: { code: 'A' } }] }, { error: { code: 'B' } }],
    ['outcome: [{ value: file }]', { outcome: () => 'code' }, { result: 'file' }],
    ['outcome: { result: file }', { outcome: [{ value: 'code' }] }, { result: 'file' }],
    ['latency: 1ms', { latency: [{ value: '1h' }] }, { result: 'real' }],
    ['latency: [{ value: 1ms }]', { latency: () => '1h' }, { result: 'real' }],
  ])('merges %s', async (kinds, chaos, outcome) => {
    expect(await (await load(always(kinds), { chaos })).call()).toMatchObject(outcome);
  });
});

describe('a mistake in chaos', () => {
  it.each([
    ['fault: { status: 200 }', /fault\.status: expected a whole number from 400 to 599/],
    ['fault: { status: 503, choices: [{ value: true }] }', /rule each other out/],
    ['fault: [{ value: { staus: 503 } }]', /staus: unknown option; did you mean status/],
    ['fault: [{ value: { status: 5 } }]', /expected a whole number from 400 to 599/],
    ['fault: []', /a list that is not empty/],
    ['latency: [{ value: 1s, weight: -1 }]', /expected a number of 0 or more/],
    ['outcome: [{ weight: 1 }]', /value: is required/],
  ])('such as %s stops start-up', async (kinds, message) => {
    expect(await mistakes(load(always(kinds)))).toMatch(message);
  });
});

describe('shouldHandle in a file', () => {
  it.each([
    ['a name', new TypeError(), true],
    ['a code', Object.assign(new Error(), { code: 'ECONNRESET' }), true],
    ['a cause', new Error('', { cause: { code: 'ECONNRESET' } }), true],
    ['a status', { response: { status: 404 } }, true],
    ['a quoted status', { statusCode: 409 }, true],
    ['nothing else', Object.assign(new Error(), { status: 500 }), false],
  ])('matches %s', async (_title, error, handled) => {
    const { pipeline } = await load(
      '{ fallback: { value: 1, shouldHandle: [TypeError, ECONNRESET, 404, "409"] } }',
    );

    expect((await pipeline.executeOutcome(() => Promise.reject(error))).ok).toBe(handled);
  });
});

describe('a fallback value in a file', () => {
  it.each([
    'null',
    'false',
    '0',
    '""',
    '"500 ms"',
    '[]',
    '{"Max_Items":"3","max-items":" TRUE ","a.b":{"":null},"timeout":"50%"}',
    '{"__proto__":{"admin":true},"constructor":1}',
  ])('is %s as written, in place of an action in code', async (json) => {
    const { pipeline } = await load(`{ fallback: { value: ${json} } }`, {
      fallback: { fallbackAction: () => 'code' },
    });

    const result = await pipeline.execute(() => Promise.reject(new Error('down')));

    expect(JSON.stringify(result)).toBe(json);
    expect(result?.admin).toBeUndefined();
  });
});
