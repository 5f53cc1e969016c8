// The files in format-1/ stand for those that users have stored. What each is expected to give may
// be added to but not changed. Matching is partial, so that a later release can describe new options.
import fs from 'node:fs';
import path from 'node:path';
import { Injectable } from '@nestjs/common';
import { Ajv } from 'ajv';
import { Keyv } from 'keyv';
import { Fallback, MemoryStore, PipelineProvider, Timeout } from 'nestjs-resilience-pipelines';
import { parse } from 'yaml';
import { quantities } from '../../lib/core/schema/fields.js';
import { sectionOf } from '../../lib/core/schema/section.js';
import { definitionSchema } from '../../lib/pipeline/define/definition.js';
import { jsonSchema } from '../../scripts/json-schema.js';
import { ROOT } from '../docs/examples.js';
import { disposable, disposals } from '../support/calls.js';
import { start, strategiesOf } from '../support/nest.js';

const FOLDER = path.join(ROOT, 'test/config/format-1');
const textOf = (file) => fs.readFileSync(path.join(FOLDER, file), 'utf8');

const load = (file, options = {}, providers = []) =>
  start({ configFile: path.join(FOLDER, file), env: false, store: new MemoryStore(), ...options }, [
    { provide: 'pages', useValue: new Keyv() },
    ...providers,
  ]);

/** Each pipeline must have just these strategies, in this order, with at least these options. */
function expectPipelines(app, expected: Record<string, object>) {
  for (const [pipeline, strategies] of Object.entries(expected)) {
    const found = strategiesOf(app, pipeline).map(({ kind, name, options }) => [
      kind,
      { name, ...options },
    ]);
    expect({ [pipeline]: found }).toMatchObject({ [pipeline]: Object.entries(strategies) });
  }
}

const OPTIONS = {
  everything: {
    fallback: {
      name: 'last-resort',
      value: { status: 'pending', Any_Key: [1, '2s', null] },
      shouldHandle: ['BrokenCircuitError'],
    },
    cache: {
      name: 'recent',
      ttl: 60_000,
      staleIfError: 3_600_000,
      maxEntries: 50,
      shouldHandle: [504],
    },
    dedupe: { name: 'once' },
    totalTimeout: { name: 'overall', timeout: 20_000 },
    retry: {
      name: 'again',
      maxRetryAttempts: 5,
      backoffType: 'exponential',
      delay: 100,
      maxDelay: 3000,
      useJitter: true,
      respectRetryAfter: false,
      maxRetryAfter: 9000,
      budget: { ratio: 0.3, minPerSecond: 2, window: 15_000, shared: true },
      shouldHandle: ['ECONNRESET', 503],
    },
    circuitBreaker: {
      name: 'fuse',
      failureRatio: 0.5,
      minimumThroughput: 8,
      samplingDuration: 40_000,
      slowCallDuration: 1000,
      breakDuration: 7000,
      halfOpenProbes: 3,
      probeTimeout: 4000,
      shared: true,
      shouldHandle: [500],
    },
    rateLimiter: {
      name: 'quota',
      algorithm: 'token-bucket',
      permitLimit: 10,
      window: 1000,
      burst: 25,
      shared: true,
      queueLimit: 4,
      queueTimeout: 600,
    },
    timeout: { name: 'attempt', timeout: 2000 },
    bulkhead: { name: 'lanes', permitLimit: 6, shared: true, queueLimit: 12, queueTimeout: 700 },
    chaos: {
      name: 'trouble',
      enabled: false,
      injectionRate: 0.05,
      latency: { enabled: true, injectionRate: 0.1, delay: 250 },
      fault: { enabled: true, injectionRate: 0.2, message: 'Down', code: 'DOWN', status: 503 },
      outcome: { enabled: true, injectionRate: 0.3, result: [] },
    },
  },
  alternatives: {
    retry: { backoffType: 'linear', maxRetryAttempts: Infinity },
    hedging: {
      name: 'race',
      maxHedgedAttempts: 2,
      delay: 300,
      budget: { ratio: 0.4, minPerSecond: 1, window: 5000, shared: true },
      shouldHandle: [502],
    },
    circuitBreaker: { consecutiveFailures: 4 },
    rateLimiter: { algorithm: 'fixed-window', permitLimit: 3, window: 60_000 },
    chaos: {
      latency: {
        choices: [
          { value: 200, weight: 90 },
          { value: 5000, weight: 10 },
        ],
      },
      fault: {
        choices: [
          { value: { message: 'Busy', code: 'BUSY', status: 429 }, weight: 80 },
          { value: {}, weight: 20 },
        ],
      },
      outcome: { choices: [{ value: null, weight: 3 }] },
    },
  },
  others: {
    retry: { backoffType: 'constant', delay: [0, 1000, 5000] },
    hedging: { delay: 'p99.9' },
    rateLimiter: { algorithm: 'sliding-window', permitLimit: 1, window: 86_400_000 },
    chaos: { fault: { error: { message: 'Gone', code: 'GONE', status: 410 } } },
  },
};

const delays = (count, ms) => ({ retry: { delay: Array(count).fill(ms) } });
const twoProbes = { circuitBreaker: { halfOpenProbes: 2 } };

const FILES = {
  'options.yaml': OPTIONS,
  'options.json': OPTIONS,
  'shorthands.yaml': {
    // A file that says `true` relies on the defaults, so they are part of the format.
    'switched-on': {
      dedupe: {},
      totalTimeout: { timeout: 30_000 },
      retry: {
        maxRetryAttempts: 3,
        backoffType: 'constant',
        delay: 2000,
        useJitter: false,
        respectRetryAfter: true,
        maxRetryAfter: 60_000,
      },
      hedging: { maxHedgedAttempts: 1, delay: 2000 },
      circuitBreaker: {
        failureRatio: 0.1,
        minimumThroughput: 100,
        samplingDuration: 30_000,
        breakDuration: 5000,
        halfOpenProbes: 1,
      },
      timeout: { timeout: 30_000 },
      bulkhead: { permitLimit: 1000, queueLimit: 0 },
      chaos: { enabled: true, injectionRate: 0.001 },
    },
    'switched-off': {},
    'bare-values': {
      fallback: { value: null },
      totalTimeout: { timeout: 5000 },
      retry: { budget: { ratio: 0.2, minPerSecond: 10, window: 10_000 } },
      hedging: expect.not.objectContaining({ budget: expect.any(Object) }),
      timeout: { timeout: 2000 },
      chaos: { latency: { delay: 1000 }, fault: {} },
    },
    'bare-lists': {
      chaos: {
        latency: { choices: [{ value: 1000, weight: 2 }] },
        fault: { choices: [{ value: { status: 503 }, weight: 100 }] },
        outcome: { choices: [{ value: [], weight: 100 }] },
      },
    },
    child: {
      retry: { maxRetryAttempts: 5, delay: 50, shouldHandle: [504] },
      circuitBreaker: { consecutiveFailures: 2 },
      timeout: { name: 'attempt', timeout: 1000 },
      bulkhead: { permitLimit: 7 },
    },
  },
  'durations.yaml': {
    milliseconds: delays(10, 2),
    seconds: delays(10, 2000),
    minutes: delays(7, 120_000),
    hours: delays(7, 7_200_000),
    days: delays(5, 172_800_000),
    mixed: { retry: { delay: [90_000, 5_400_000, 1100, 500, 93_600_000, 60_500, 93_600_500] } },
    endless: { retry: { maxDelay: Infinity, maxRetryAfter: Infinity }, hedging: { delay: 'p95' } },
  },
  'values.yaml': {
    numbers: {
      cache: { maxEntries: 1500 },
      retry: { maxRetryAttempts: Infinity, budget: { ratio: 1.5, minPerSecond: 1.5 } },
      circuitBreaker: { failureRatio: 0.5, minimumThroughput: 20 },
      rateLimiter: { algorithm: 'token-bucket', permitLimit: 1000, queueLimit: Infinity },
      bulkhead: { name: '7', permitLimit: 3, queueLimit: Infinity },
      chaos: { injectionRate: 0.011 },
    },
    words: {
      dedupe: {},
      retry: { backoffType: 'exponential', useJitter: true, respectRetryAfter: false },
      circuitBreaker: { failureRatio: 0.25, shared: true },
      rateLimiter: { algorithm: 'fixed-window' },
      chaos: { enabled: false },
    },
    digits: { retry: { useJitter: true, respectRetryAfter: false } },
    lists: {
      fallback: { value: '50%', shouldHandle: ['ECONNRESET'] },
      cache: { shouldHandle: [503] },
      retry: { delay: [1000, 2000], shouldHandle: [503, '40001', 14, 'TypeError'] },
      circuitBreaker: { shouldHandle: [502, 'ETIMEDOUT'] },
    },
    bracketed: { retry: { delay: [100, 200] } },
  },
  'keys.yaml': {
    pascal: twoProbes,
    kebab: twoProbes,
    snake: twoProbes,
    upper: twoProbes,
    lower: twoProbes,
  },
  'ignore.yaml': {
    lists: {
      fallback: { ignore: ['CIRCUIT_ISOLATED'] },
      cache: { ignore: ['TypeError'] },
      retry: { shouldHandle: [500, 501], ignore: [501, '23505', 14] },
      hedging: { ignore: [] },
      circuitBreaker: { ignore: [429] },
    },
    spellings: {
      fallback: { ignore: ['ECONNRESET'] },
      retry: { ignore: [501, 'ETIMEDOUT'] },
      circuitBreaker: { ignore: [429] },
    },
  },
  'adaptive-and-stores.yaml': {
    tuned: {
      cache: { store: 'pages', storeTimeout: 80 },
      bulkhead: { permitLimit: 50, adaptive: { targetLatency: 300, minLimit: 4 } },
    },
    'switched-on': { cache: { storeTimeout: 250 }, bulkhead: { adaptive: { minLimit: 2 } } },
  },
  'options-0.4.0.yaml': {
    tuned: {
      cache: { staleWhileRevalidate: 30_000, partitioned: false },
      dedupe: { partitioned: false },
      totalTimeout: { idleTimeout: 15_000 },
      retry: {
        backoffMultiplier: 1.5,
        partitioned: false,
        shouldHandle: ['5xx', 'UNAVAILABLE'],
        ignore: ['4xx'],
      },
      hedging: { partitioned: false },
      circuitBreaker: { samplingCalls: 200, observeOnly: true, partitioned: false },
      rateLimiter: {
        cost: 5,
        pauseOnThrottle: true,
        maxPause: 120_000,
        httpStatus: 429,
        observeOnly: true,
        partitioned: false,
      },
      timeout: { idleTimeout: 5000 },
      bulkhead: { observeOnly: true, partitioned: false },
      chaos: { lostAnswer: { enabled: false, injectionRate: 0.25 } },
    },
    'switched-on': { rateLimiter: { httpStatus: 503 }, chaos: { lostAnswer: {} } },
    'by-class': { retry: { shouldHandle: ['4xx', 'NOT_FOUND'] } },
  },
  'rare-spellings.yaml': {
    padded: twoProbes,
    numbers: {
      retry: {
        ...delays(7, 16).retry,
        maxDelay: Infinity,
        maxRetryAfter: Infinity,
        maxRetryAttempts: Infinity,
      },
      circuitBreaker: { failureRatio: 0.5, breakDuration: Infinity },
      rateLimiter: { algorithm: 'sliding-window', queueLimit: Infinity },
      bulkhead: { queueLimit: Infinity },
    },
    durations: delays(6, 90_000),
    lists: {
      fallback: { shouldHandle: [] },
      retry: { delay: [1000, 2000], shouldHandle: ['ECONNRESET', 503], ignore: [] },
    },
    shorthands: {
      totalTimeout: { timeout: 5000 },
      retry: { budget: { ratio: 0.2 } },
      timeout: { timeout: 2000 },
      chaos: {
        latency: { delay: 30_000 },
        fault: { choices: [{ value: { message: 'Busy', code: 'BUSY' }, weight: 3 }] },
        outcome: { choices: [{ value: '1s', weight: 2 }] },
      },
    },
    'bare-error': { chaos: { fault: { error: {} }, outcome: { result: null } } },
  },
  'anchors.yml': {
    merged: {
      fallback: { value: 'Try again\nlater\n' },
      retry: { maxRetryAttempts: 5, delay: 1000, useJitter: true },
      timeout: { timeout: 2000 },
    },
    aliased: { retry: { maxRetryAttempts: 5, delay: 500 } },
  },
};

describe('a configuration file of format 1', () => {
  it.each(Object.entries(FILES))('gives the values in %s', async (file, expected) => {
    expectPipelines(await load(file), expected);
  });

  it('names errors by class of status and by gRPC status, which a description shows as mere text', async () => {
    const pipeline = (await load('options-0.4.0.yaml')).get(PipelineProvider).get('by-class');
    const grpc = (code) => ({ code, details: '', metadata: {} });
    const attempts = [];

    for (const fields of [{ status: 418 }, { status: 503 }, grpc(5), grpc(14)]) {
      let count = 0;
      await pipeline.executeOutcome(() => {
        count++;
        throw Object.assign(new Error('failed'), fields);
      });
      attempts.push(count);
    }

    expect(attempts).toEqual([2, 1, 2, 1]);
  });

  it.each(fs.readdirSync(path.join(FOLDER, 'syntax')))('can be written as %s', async (file) => {
    expectPipelines(await load(`syntax/${file}`), {
      payments: { fallback: { value: 'Réessayez' }, timeout: { timeout: 2000 } },
    });
  });

  it.each([
    'options.yaml',
    'options.json',
    'options-0.4.0.yaml',
    'shorthands.yaml',
    'over-code.yaml',
    'durations.yaml',
    'anchors.yml',
  ])('matches the JSON Schema in %s', (file) => {
    const schema = jsonSchema({ definitionSchema, sectionOf, quantities });
    const ajv = new Ajv({ allowUnionTypes: true, strictTypes: false, strictNumbers: false });
    const validate = ajv.compile(JSON.parse(JSON.stringify(schema)));

    validate(parse(textOf(file), { merge: true }));

    expect(validate.errors).toBeNull();
  });
});

describe('settings of format 1 over those in code', () => {
  @Injectable()
  class StockService {
    @Fallback({ value: 0 })
    @Timeout('9s')
    async count(): Promise<unknown> {
      throw new Error('down');
    }

    guess() {
      return 12;
    }
  }

  const inCode = {
    retry: { maxRetryAttempts: 2 },
    circuitBreaker: {},
    timeout: { timeout: 3000 },
    bulkhead: { permitLimit: 4 },
    chaos: { behavior: { action() {} } },
  };
  const over = (file, env) =>
    load(file, { env, pipelines: { 'card-api': inCode } }, [StockService]);

  it('change nothing in an empty file', async () => {
    const app = await over('empty.yaml', false);

    expectPipelines(app, { 'card-api': { ...inCode, chaos: { behavior: {} } } });
  });

  it('reach a named pipeline and a method from a file', async () => {
    const app = await over('over-code.yaml', false);

    expectPipelines(app, {
      'card-api': {
        retry: { maxRetryAttempts: 2, delay: 1000 },
        timeout: { timeout: 3000 },
        bulkhead: { permitLimit: 4 },
        chaos: { behavior: { enabled: false, injectionRate: 0.25 } },
      },
      'StockService.count': { fallback: { method: 'guess' }, timeout: { timeout: 500 } },
    });
    await expect(app.get(StockService).count()).resolves.toBe(12);
  });

  it('limit the partitions, which no description shows', async () => {
    const pipelines = { tenants: { partitionBy: ({ operationKey }) => operationKey } };
    const tenants = (await load('partitions.yaml', { pipelines }))
      .get(PipelineProvider)
      .get('tenants');
    const admitted = [];

    for (const operationKey of ['a', 'a', 'b', 'a']) {
      admitted.push((await tenants.executeOutcome(() => 1, { operationKey })).ok);
    }

    // 'b' takes the place of 'a', which then starts with a new permit.
    expect(admitted).toEqual([true, false, true, true]);
  });

  it('say whether discarded results are released, which no description shows', async () => {
    const again = { retry: { maxRetryAttempts: 1, delay: 0, shouldHandle: () => true } };
    const pipelines = { releasing: { ...again, release: false }, keeping: again };
    const provider = (await load('rare-spellings.yaml', { pipelines })).get(PipelineProvider);
    const released = [];

    for (const name of ['releasing', 'keeping']) {
      const results = [disposable(), disposable()];
      const [first] = results;
      await provider.get(name).execute(() => results.shift());
      released.push(disposals(first));
    }

    expect(released).toEqual([1, 0]);
  });

  it('give every option from variables', async () => {
    const expected = {
      ...OPTIONS,
      ...FILES['adaptive-and-stores.yaml'],
      lists: { ...FILES['ignore.yaml'].lists, retry: { ignore: [501, '23505', '14'] } },
      rare: {
        fallback: { value: 'sold out' },
        retry: {
          useJitter: true,
          ignore: [501, 'ETIMEDOUT'],
          delay: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
        },
        ...twoProbes,
        timeout: { timeout: 2000 },
        bulkhead: { permitLimit: 50 },
        chaos: { outcome: { result: 12 } },
      },
    };
    const pipelines = Object.fromEntries(Object.keys(expected).map((name) => [name, {}]));
    const env = JSON.parse(textOf('options-as-variables.json'));

    expectPipelines(await load('empty.yaml', { env, pipelines }), expected);
  });

  it('give the options of 0.3.0 and 0.4.0 from variables', async () => {
    const expected = FILES['options-0.4.0.yaml'];
    const pipelines = Object.fromEntries(Object.keys(expected).map((name) => [name, {}]));
    const env = JSON.parse(textOf('options-0.4.0-as-variables.json'));

    expectPipelines(await load('empty.yaml', { env, pipelines }), expected);
  });

  it('reach a named pipeline and a method from variables, over the file', async () => {
    const app = await over('over-code.yaml', JSON.parse(textOf('variables.json')));

    expectPipelines(app, {
      'card-api': {
        fallback: { value: { status: 'pending' } },
        retry: {
          maxRetryAttempts: 7,
          shouldHandle: [502, 503, 'ECONNRESET'],
          delay: [100, 1000],
          budget: { ratio: 0.3 },
          useJitter: true,
        },
        rateLimiter: { permitLimit: 5, window: 1000 },
        timeout: { name: 'attempt', timeout: 4000 },
        bulkhead: { permitLimit: 4 },
        chaos: {
          latency: {
            choices: [
              { value: 1000, weight: 9 },
              { value: 10_000, weight: 1 },
            ],
          },
        },
      },
      'StockService.count': { fallback: { value: 'sold out' }, timeout: { timeout: 750 } },
    });
  });
});
