import fs from 'node:fs';
import path from 'node:path';
import { Ajv } from 'ajv';
import { parse } from 'yaml';
import { quantities } from '../../lib/core/schema/fields.js';
import { sectionOf } from '../../lib/core/schema/section.js';
import { definitionSchema } from '../../lib/pipeline/define/definition.js';
import { CONFIG_FILE } from '../../sample-app/src/shop.js';
import { jsonSchema } from '../../scripts/json-schema.js';
import { temporaryFolder } from '../package/workspace.js';
import { mistakes, start } from '../support/nest.js';

const schema = JSON.parse(JSON.stringify(jsonSchema({ definitionSchema, sectionOf, quantities })));
const validate = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(schema);

const folder = temporaryFolder();
afterAll(() => fs.rmSync(folder, { recursive: true }));

const fileOf = (pipeline: string) => `pipelines:\n  p: { ${pipeline} }\n`;

function load(text: string, pipelines = {}) {
  const configFile = path.join(folder, 'resilience.yaml');
  fs.writeFileSync(configFile, text);
  return start({ configFile, pipelines });
}

/** Every option in the JSON Schema, by its path. */
function optionsIn(node, prefix = ''): [string, any][] {
  return (node.anyOf ?? [node]).flatMap((form) =>
    Object.entries(form.properties ?? {}).flatMap(([key, option]) => [
      [prefix + key, option],
      ...optionsIn(option, `${prefix}${key}.`),
    ]),
  );
}

const options = new Map(optionsIn(schema.definitions.pipeline));

describe('the JSON Schema', () => {
  it("accepts the sample's file", () => {
    validate(parse(fs.readFileSync(CONFIG_FILE, 'utf8')));

    expect(validate.errors).toBeNull();
  });

  it.each([
    '',
    'pipelines:\n',
    'x-quick: &quick { timeout: 1s }\npipelines: { p: *quick }',
    'pipelines:\n  p:\n',
    '{ "$schema": "./schema.json", "pipelines": {} }',
    ...[
      'retry: true, circuitBreaker: false, bulkhead: null',
      'timeout: 2s, totalTimeout: 5000',
      'timeout: { timeout: 1m30s, name: attempt }',
      'retry: { delay: [0, 1s], maxRetryAttempts: Infinity, budget: true }',
      'retry: { backoffType: linear, budget: { ratio: 0.1 }, shouldHandle: [ECONNRESET, 503] }',
      'circuitBreaker: { failureRatio: 50%, minimumThroughput: 5 }',
      'hedging: { delay: p99.9 }',
      'rateLimiter: { algorithm: token-bucket, permitLimit: 5, window: 1s, queueLimit: 2 }',
      'fallback: { value: null }',
      'fallback: { value: { Any_Key: [1] } }',
      'chaos: { latency: 1s, fault: true, outcome: { result: [] } }',
      'chaos: { fault: { status: 503, code: DOWN, injectionRate: 0.1 } }',
      'chaos: { latency: [{ value: 1s, weight: 2 }], fault: [{ value: { status: 503 } }] }',
      'chaos: { outcome: [{ value: null }] }',
    ].map(fileOf),
  ])('accepts %j, as the module does', async (text) => {
    await load(text);
    validate(parse(text));

    expect(validate.errors).toBeNull();
  });

  it.each(['rateLimiter: { permitLimit: 9 }', 'rateLimiter: true', 'fallback: { name: spare }'])(
    'accepts %s, which code completes',
    async (pipeline) => {
      const p = { rateLimiter: { permitLimit: 1, window: '1s' }, fallback: { value: 1 } };
      await load(fileOf(pipeline), { p });

      expect(validate(parse(fileOf(pipeline)))).toBe(true);
    },
  );

  it.each([
    'pipeline: {}',
    'pipelines: [p]',
    ...[
      'retyr: true',
      'retry: 3',
      'retry: { maxRetry: 3 }',
      'retry: { maxRetryAttempts: -1 }',
      'retry: { maxRetryAttempts: 1.5 }',
      'retry: { backoffType: quadratic }',
      'retry: { delay: [] }',
      'retry: { onRetry: log }',
      'timeout: 0',
      'timeout: soon',
      'hedging: { maxHedgedAttempts: 11 }',
      'circuitBreaker: { failureRatio: 50 }',
      'circuitBreaker: { failureRatio: 150% }',
      'circuitBreaker: { failureRatio: 0.5, consecutiveFailures: 3 }',
      'chaos: { fault: { status: 200 } }',
      'chaos: { fault: boom }',
      'chaos: { outcome: 3 }',
      'chaos: { latency: { delay: 1s, choices: [{ value: 2s }] } }',
      'chaos: { latency: [{ value: 1s, weight: -1 }] }',
    ].map(fileOf),
  ])('rejects %j, as the module does', async (text) => {
    await mistakes(load(text));

    expect(validate(parse(text))).toBe(false);
  });

  it('has exactly the options that take some piece of data', () => {
    const data = [
      1,
      429,
      500,
      true,
      'text',
      'linear',
      'token-bucket',
      ['text'],
      [{ value: true }],
      [{ value: 1 }],
    ];
    const dataOptions = (parent, prefix = '') =>
      Object.entries(sectionOf(parent).shape).flatMap(([key, option]) => {
        if (sectionOf(option)) return [prefix + key, ...dataOptions(option, `${prefix}${key}.`)];
        return data.some((value) => option.safeParse(value).success) ? [prefix + key] : [];
      });
    const listed = [...options.keys()].filter((key) => !key.startsWith('chaos.fault.error.'));

    expect(listed.sort()).toEqual(dataOptions(definitionSchema).sort());
    expect(listed).toContain('retry.budget.window');
    expect(listed).not.toContain('retry.onRetry');
  });

  it('explains every option, with its default', () => {
    const unexplained = [...options].filter(([, { description }]) => !/^\S/.test(description));

    expect(unexplained.map(([key]) => key)).toEqual([]);
    expect(options.get('circuitBreaker.samplingDuration')).toMatchObject({
      description: "How far back calls are counted. Default: '30s'.",
      default: 30_000,
    });
  });
});
