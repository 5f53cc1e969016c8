import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { mistakes, start, strategiesOf } from '../support/nest.js';

const folder = mkdtempSync(join(tmpdir(), 'resilience-reading-'));
afterAll(() => rmSync(folder, { recursive: true }));

const fixture = (name) => readFileSync(new URL(`fixtures/${name}`, import.meta.url), 'utf8');
const optionsOf = (app) =>
  Object.fromEntries(strategiesOf(app, 'payments').map(({ kind, options }) => [kind, options]));

async function read(content, name = 'r.yaml', payments = {}) {
  const configFile = join(folder, name);
  writeFileSync(configFile, content);
  return optionsOf(await start({ configFile, env: false, pipelines: { payments } }));
}
const payments = (...lines) =>
  ['pipelines:', '  payments:', ...lines.map((l) => `    ${l}`)].join('\n');

it('reads quotas, idle timeouts and partitioned from a file', async () => {
  const limits = 'permitLimit: 10, window: 1m, cost: 2, pauseOnThrottle: true, maxPause: 30s';
  const file = payments(
    `rateLimiter: { ${limits}, httpStatus: 429, partitioned: false }`,
    'timeout: { idleTimeout: 5s }',
  );
  expect(await read(file)).toMatchObject({
    rateLimiter: {
      cost: 2,
      pauseOnThrottle: true,
      maxPause: 30_000,
      httpStatus: 429,
      partitioned: false,
    },
    timeout: { idleTimeout: 5000 },
  });
});

const CLEAN = {
  fallback: { value: 'Réessayez' },
  retry: {
    maxRetryAttempts: 3,
    backoffType: 'exponential',
    delay: 500,
    useJitter: true,
    shouldHandle: ['ECONNRESET', 503],
  },
  circuitBreaker: { failureRatio: 0.5, minimumThroughput: 1500 },
  timeout: { timeout: 2000 },
};

describe.each(['clean.yaml', 'clean.json'])('%s', (name) => {
  const utf16 = (text) => Buffer.from(text, 'utf16le');
  const keys = (spell) => (text) =>
    text.replace(/\b\w+(?="?:)/g, (k) => (k === 'payments' ? k : spell(k)));

  it.each<[string, (text: string) => unknown]>([
    ['as it is', (text) => text],
    ['with a byte-order mark', (text) => `\uFEFF${text}`],
    ['in UTF-16 LE', (text) => utf16(`\uFEFF${text}`)],
    ['in UTF-16 BE', (text) => utf16(`\uFEFF${text}`).swap16()],
    ['in UTF-16 with no mark', utf16],
    ['with CRLF', (text) => text.replaceAll('\n', '\r\n')],
    ['with CR', (text) => text.replaceAll('\n', '\r')],
    ['with keys in Pascal case', keys((key) => key[0].toUpperCase() + key.slice(1))],
    ['with keys in kebab case', keys((key) => key.replace(/[A-Z]/g, '-$&').toLowerCase())],
    ['with keys in snake case', keys((key) => key.replace(/[A-Z]/g, '_$&').toUpperCase())],
    [
      'with values quoted and padded',
      (text) => text.replace(/\b(3|true|0\.5|503|1500)\b/g, '" $1 "'),
    ],
    [
      'with values in upper case',
      (text) => text.replace(/exponential|500ms|2s/g, (v) => v.toUpperCase()),
    ],
  ])('reads the same %s', async (_how, rewrite) => {
    expect(await read(rewrite(fixture(name)), name)).toMatchObject(CLEAN);
  });

  it('refuses a value in a legacy code page', async () => {
    expect(await mistakes(read(Buffer.from(fixture(name), 'latin1'), name))).toMatch(
      /clean\.\w+:[45]: pipelines.payments.fallback.value: holds bytes that are not UTF-8/,
    );
  });
});

describe('a file', () => {
  it('may be JSON with comments and trailing commas', async () => {
    const text = '// Tuned\n{"$schema": "s", "pipelines": {"payments": {/* a */ "timeout": 5,},},}';
    expect((await read(text, 'r.json')).timeout.timeout).toBe(5);
    expect((await read(text, 'r.conf')).timeout.timeout).toBe(5);
  });

  it('may use anchors and merge keys', async () => {
    const anchors = 'x-retry: &r { delay: &d 1s, maxRetryAttempts: 9 }\n';
    expect(
      await read(anchors + payments('retry: { maxRetryAttempts: 2, <<: *r }', 'timeout: *d')),
    ).toMatchObject({
      retry: { delay: 1000, maxRetryAttempts: 2 },
      timeout: { timeout: 1000 },
    });
  });

  it.each([
    ['', 'r.yaml'],
    ['', 'r.json'],
    ['// nothing', 'r.json'],
    ['---\n# nothing\n', 'r.yaml'],
    [Buffer.from('# café', 'latin1'), 'r.yaml'],
    ['pipelines:', 'r.yaml'],
    [payments(), 'r.yaml'],
    [payments('retry:', 'timeout:', '  timeout:'), 'r.yaml'],
  ])('changes nothing when it holds only %j', async (text, name) => {
    expect(await read(text, name, { timeout: 7 })).toEqual({ timeout: { timeout: 7 } });
  });

  it.each([
    ['"500"', 500],
    ['500 ms', 500],
    ['2 Seconds', 2000],
    ['1.1 sec', 1100],
    ['1m30s', 90_000],
    ['1 hour 2 min', 3_720_000],
    ['PT2S', 2000],
    ['P1DT0.5S', 86_400_500],
    ['00:00:02', 2000],
    ['1.00:01:02.5', 86_462_500],
    ['1_500', 1500],
    ['infinity', Infinity],
    ['.inf', Infinity],
  ])('gives the duration %s as %d ms', async (text, ms) => {
    expect((await read(payments(`timeout: ${text}`))).timeout.timeout).toBe(ms);
  });

  it('reads 00:01:30 as a duration under YAML 1.1 too', async () => {
    const text = `%YAML 1.1\n---\n${payments('timeout: 00:01:30')}`;
    expect((await read(text)).timeout.timeout).toBe(90_000);
  });

  it.each([
    ['circuitBreaker: { failureRatio: 50% }', { circuitBreaker: { failureRatio: 0.5 } }],
    ['circuitBreaker: { failureRatio: 1.1 % }', { circuitBreaker: { failureRatio: 0.011 } }],
    ['circuitBreaker: { failureRatio: 1.000 }', { circuitBreaker: { failureRatio: 1 } }],
    ['retry: { budget: { ratio: 10% } }', { retry: { budget: { ratio: 0.1 } } }],
    [
      'retry: { useJitter: Yes, respectRetryAfter: off }',
      { retry: { useJitter: true, respectRetryAfter: false } },
    ],
    ['retry: { delay: [1 s, PT2S] }', { retry: { delay: [1000, 2000] } }],
    ['retry: { shouldHandle: 503 }', { retry: { shouldHandle: [503] } }],
    ['retry: { shouldHandle: ["40001"] }', { retry: { shouldHandle: ['40001'] } }],
    ['retry: "TRUE"', { retry: { maxRetryAttempts: 3 } }],
    ['hedging: { delay: P95 }', { hedging: { delay: 'p95' } }],
    [
      'rateLimiter: { algorithm: TokenBucket, permitLimit: 1, window: 1 }',
      { rateLimiter: { algorithm: 'token-bucket' } },
    ],
    [
      'fallback: { Value: { Max_Age: " 3 ", n: 1.500 } }',
      { fallback: { value: { Max_Age: ' 3 ', n: 1.5 } } },
    ],
    ['fallback: { value: null }', { fallback: { value: null } }],
    [
      'chaos: { Fault: { Status: "503", code: 7 } }',
      { chaos: { fault: { status: 503, code: '7' } } },
    ],
    [
      'chaos: { latency: [{ Value: 2 s, weight: "3" }] }',
      { chaos: { latency: { choices: [{ value: 2000, weight: 3 }] } } },
    ],
  ])('reads %s', async (line, expected) => {
    expect(await read(payments(line))).toMatchObject(expected);
  });

  it.each([
    ['circuitBreaker', 'failure_ratio: 50', /failureRatio: 50 is ambiguous.*50% or 0.5/],
    ['circuitBreaker', 'failureRatio: 0,5', /failureRatio: '0,5' is ambiguous/],
    ['bulkhead', 'permitLimit: 1,500', /permitLimit: '1,500' is ambiguous/],
    ['bulkhead', 'permitLimit: 1.000', /permitLimit: '1.000' is ambiguous/],
    ['retry', 'delay: 1,500', /delay: '1,500' is ambiguous/],
    ['retry', 'delay: 1,5s', /delay: '1,5s' is ambiguous/],
    ['retry', 'delay: 01:30', /delay: '01:30' is ambiguous/],
    ['retry', 'delay: P1M', /delay: .*months/],
    ['retry', 'delay: 1s 2s', /delay: expected a duration.*'1s 2s'/],
    ['retry', 'Max-Delay: soon', /maxDelay: expected a duration.*'soon'/],
    ['retry', 'maxRetry: 3', /maxRetry: unknown option; did you mean maxRetryAttempts/],
    ['retry', '__proto__: { delay: 1 }', /__proto__: unknown option/],
    ['retry', 'constructor: 1', /constructor: unknown option/],
    ['retry', 'onRetry: log', /onRetry: expected a function/],
    ['retry', 'NAME: b', /NAME: is set twice, as name and as NAME/],
    ['retry', 'name: b', /name: is set twice, first on line 4/],
    ['retry', 'delay: *slow', /delay: \*slow needs a complete &slow/],
  ])('is refused with file, line, path and cause for %s: %s', async (kind, line, cause) => {
    const message = await mistakes(read(payments(`${kind}:`, '  name: a', `  ${line}`)));
    expect(message).toContain(`r.yaml:5: pipelines.payments.${kind}.`);
    expect(message).toMatch(cause);
  });

  const laughs = Array.from(
    { length: 12 },
    (_, i) => `x-${i + 1}: &a${i + 1} [${`*a${i},`.repeat(9)}]`,
  );
  const chain = Array.from({ length: 40 }, (_, i) => `x-${i + 1}: &a${i + 1} [*a${i}]`);

  it.each([
    ['over 1 MB', 'r.yaml', '#'.repeat(2 ** 20 + 1), /r.yaml: is larger than the limit of 1 MB/],
    ['deep YAML', 'r.yaml', '['.repeat(1e6), /r.yaml:1: is nested more than 32/],
    ['deep JSON', 'r.json', '['.repeat(1e6), /r.json:1: is nested more than 32/],
    ['deep through aliases', 'r.yaml', ['x-0: &a0 1', ...chain].join('\n'), /r.yaml:33: is nested/],
    [
      'runaway aliases',
      'r.yaml',
      ['x-0: &a0 1', ...laughs].join('\n'),
      /r.yaml:7: .*aliases expand/,
    ],
    ['its own alias', 'r.yaml', 'x-a: &a [*a]', /r.yaml:1: x-a\[0\]: \*a needs/],
    [
      'cut off',
      'r.json',
      '{\n"pipelines": {',
      /r.json:2: pipelines: is not valid JSON.*end of the file/,
    ],
    [
      'indented with tabs',
      'r.yaml',
      'pipelines:\n\tpayments: {}',
      /r.yaml:2: is not valid YAML: Tabs/,
    ],
    ['indented with no-break spaces', 'r.yaml', 'pipelines:\n\u00A0a:', /r.yaml:2: .*no-break/],
    [
      'spaced with a no-break space',
      'r.yaml',
      payments('retry:\u00A0true'),
      /r.yaml:3: .*no-break/,
    ],
    ['tagged', 'r.yaml', payments('timeout: !env T'), /r.yaml:3: .*!env/],
    ['two documents', 'r.yaml', 'pipelines:\n---\npipelines:', /r.yaml:3: holds a second/],
    ['a list', 'r.yaml', '- a', /r.yaml:1: expected an object with the key pipelines/],
    [
      'missing its top key',
      'r.yaml',
      'payments: {}',
      /r.yaml:1: payments: unknown key; pipelines go under/,
    ],
    ['__proto__ at the top', 'r.json', '{"__proto__": {}}', /r.json:1: __proto__: unknown key/],
    [
      'a repeated JSON key',
      'r.json',
      '{"pipelines": {},\n"pipelines": {}}',
      /r.json:2: pipelines: is set twice/,
    ],
  ])('is refused when %s', async (_what, name, text, cause) => {
    expect(await mistakes(read(text, name))).toMatch(cause);
  });
});
