import { BrokenCircuitError, createPipeline } from 'nestjs-resilience-pipelines/core';
import { standardHedging, standardHttp } from 'nestjs-resilience-pipelines/http';
import { fileWith, running, yaml } from '../support/config.js';
import { server } from '../support/http.js';
import { clients, rejectionOf, retry, tripAtOnce } from '../support/http-clients.js';

const optionsOf = (definition) =>
  Object.fromEntries(
    createPipeline(definition)
      .describe()
      .strategies.map(({ kind, options }) => [kind, options]),
  );

const shared = {
  totalTimeout: { timeout: 30_000 },
  circuitBreaker: {
    failureRatio: 0.1,
    minimumThroughput: 100,
    samplingDuration: 30_000,
    breakDuration: 5000,
  },
  timeout: { timeout: 10_000 },
  bulkhead: { permitLimit: 1000, queueLimit: 0 },
};

describe('the standard definitions', () => {
  it('retry three times with jittered exponential backoff', () => {
    const options = optionsOf(standardHttp());
    expect(Object.keys(options)).toEqual([
      'totalTimeout',
      'retry',
      'circuitBreaker',
      'timeout',
      'bulkhead',
    ]);
    expect(options).toMatchObject({
      ...shared,
      retry: { maxRetryAttempts: 3, backoffType: 'exponential', delay: 2000, useJitter: true },
    });
  });

  it('hedge once after two seconds', () => {
    const options = optionsOf(standardHedging());
    expect(Object.keys(options)).toEqual([
      'totalTimeout',
      'hedging',
      'circuitBreaker',
      'timeout',
      'bulkhead',
    ]);
    expect(options).toMatchObject({ ...shared, hedging: { maxHedgedAttempts: 1, delay: 2000 } });
  });

  it('take overrides field by field, and leave the next definition alone', () => {
    const options = optionsOf(
      standardHttp({
        retry: { delay: 5 },
        timeout: '1s',
        bulkhead: false,
        totalTimeout: undefined,
      }),
    );
    expect(options).toMatchObject({
      retry: { delay: 5, maxRetryAttempts: 3, backoffType: 'exponential' },
      timeout: { timeout: 1000 },
      totalTimeout: shared.totalTimeout,
    });
    expect(options.bulkhead).toBeUndefined();
    expect(optionsOf(standardHttp())).toMatchObject({ ...shared, retry: { delay: 2000 } });
  });

  it('name a misspelt override', () => {
    expect(() => createPipeline(standardHttp({ retry: { maxRetry: 1 } }))).toThrow(
      /maxRetryAttempts/,
    );
  });
});

describe.each(clients)('%s', (_, client) => {
  it.each([
    ['standardHttp()', () => standardHttp({ retry: false, circuitBreaker: tripAtOnce })],
    ['standardHedging()', () => standardHedging({ hedging: false, circuitBreaker: tripAtOnce })],
  ])('keeps the state of %s per origin', async (_, define) => {
    const [down, up] = [await server(503), await server(200)];
    const send = client(define());
    await send(`${down.url}/a`);
    expect(await rejectionOf(send(`${down.url}/b?c`))).toBeInstanceOf(BrokenCircuitError);
    expect((await send(up.url)).status).toBe(200);
  });

  it('partitions by something else in the request, when told to', async () => {
    const api = await server(503, 200);
    const partitionBy = ({ properties }) => properties.get('http.request').url.pathname;
    const send = client(standardHttp({ retry: false, circuitBreaker: tripAtOnce, partitionBy }));
    await send(`${api.url}/a`);
    expect(await rejectionOf(send(`${api.url}/a`))).toBeInstanceOf(BrokenCircuitError);
    expect((await send(`${api.url}/b`)).status).toBe(200);
  });

  it('chooses the pipeline once per request, by method and URL', async () => {
    const api = await server(503);
    const [patient, hasty] = [createPipeline({ retry }), createPipeline({ timeout: '20s' })];
    const seen = [];
    const send = client(({ method, url }) => {
      seen.push(`${method} ${url.href}`);
      return method === 'GET' ? patient : hasty;
    });
    await send(`${api.url}/a?b=1`);
    await send(`${api.url}/c`, { method: 'put' });
    expect(seen).toEqual([`GET ${api.url}/a?b=1`, `PUT ${api.url}/c`]);
    expect(api.requests.map(({ method }) => method)).toEqual(['GET', 'GET', 'GET', 'PUT']);
  });

  it('says so when it is given no pipeline', async () => {
    const api = await server(200);
    expect(() => client(undefined)).toThrow(/pipeline/i);
    expect((await rejectionOf(client(() => undefined)(api.url))).message).toMatch(/pipeline/i);
    expect(api.count()).toBe(0);
  });

  it('names a misspelt option', () => {
    expect(() => client({ retry }, { idempotencykey: true })).toThrow(/idempotencyKey/);
  });

  describe('chaos', () => {
    it.each([404, 503])('answers status %i in place of the server', async (status) => {
      const api = await server(200);
      const send = client({ chaos: { injectionRate: 1, fault: { status } } });
      expect((await send(api.url)).status).toBe(status);
      expect(api.connections()).toBe(0);
    });

    it('is retried like a status from the server', async () => {
      const api = await server(200);
      const enabled = ({ context }) => context.attemptNumber < 2;
      const send = client(
        standardHttp({ retry, chaos: { enabled, injectionRate: 1, fault: { status: 503 } } }),
      );
      expect([(await send(api.url)).status, api.count()]).toEqual([200, 1]);
    });

    it('gives a POST the injected status, as the server would', async () => {
      const api = await server(200);
      const enabled = ({ context }) => context.attemptNumber === 0;
      const send = client({ retry, chaos: { enabled, injectionRate: 1, fault: { status: 503 } } });
      expect((await send(api.url, { method: 'POST' })).status).toBe(503);
    });

    it('is retried as a plain fault', async () => {
      const api = await server(200);
      const enabled = ({ context }) => context.attemptNumber === 0;
      const send = client(
        standardHttp({ retry, chaos: { enabled, injectionRate: 1, fault: true } }),
      );
      expect((await send(api.url)).status).toBe(200);
    });

    it('takes its status from a configuration file', async () => {
      const api = await server(200);
      const { get, events } = await running({
        pipelines: { api: standardHttp({ retry }) },
        configFile: fileWith(yaml('api:', '  chaos: { injectionRate: 1, fault: { status: 429 } }')),
        chaos: { enabled: true },
      });
      expect((await client(get('api'))(api.url)).status).toBe(429);
      expect([events('OnRetry').length, api.count()]).toEqual([2, 0]);
    });
  });
});
