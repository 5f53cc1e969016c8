import { rowOf, useCommand } from './terminal.js';

const { write, run } = useCommand();
const check = (pipelines: string, env = {}) =>
  run(['check', write('r.yaml', `pipelines:\n  ${pipelines}\n`)], { env });

describe('check', () => {
  it("passes the sample application's file, and says that it has not read the code", async () => {
    const { code, out } = await run(['check', 'sample-app/resilience.yaml']);

    expect(code).toBe(0);
    expect(out).toContain('0 errors, 0 warnings');
    expect(out).toContain('Your code was not read');
    expect(rowOf(out, 'messages')).toEqual(['1.6 s', '3', '2.1 min']);
  });

  it('gives every error with its line, and no figures', async () => {
    const { code, out } = await check(
      'a: { retyr: true }\n  b:\n    totalTimeout: 1s\n    timeout: 2s',
    );

    expect(code).toBe(1);
    expect(out).toMatch(/^error: r.yaml:2: pipelines.a.retyr: .*did you mean retry/m);
    expect(out).toMatch(/^error: r.yaml:5: pipelines.b.timeout: .*above the totalTimeout/m);
    expect(out).not.toContain('Longest call');
  });

  it('warns of a queue without end, and passes', async () => {
    const { code, out } = await check('a:\n    bulkhead: { queueLimit: 5 }');

    expect(code).toBe(0);
    expect(out).toMatch(/^warning: r.yaml:3: pipelines.a.bulkhead: This bulkhead can deadlock/);
  });

  it.each([
    ['timeout: 5', true],
    ["total_timeout: { timeout: '30' }", true],
    ['circuitBreaker: { breakDuration: 60 }', true],
    ['timeout: 5ms', false],
    ['timeout: 500', false],
    ['retry: { delay: 50 }', false],
    ['fallback: { value: { timeout: 5 } }', false],
  ])('takes %s for seconds without their unit: %p', async (text, warns) => {
    const file = write('r.yaml', `pipelines:\n  a: { ${text} }\n`);
    const { code, out } = await run(['check', file, '--strict']);

    expect([code, /^warning: r.yaml:2: .* has no unit/.test(out)]).toEqual([Number(warns), warns]);
  });

  it('lays variables over the file, and names the one at fault', async () => {
    const good = await check('a: { timeout: 1s }', { RESILIENCE__A__TIMEOUT: '3s' });
    const bad = await check('a: { timeout: 1s }', { RESILIENCE__A__TIMEOUT: 'soon' });
    const stray = await check('a: { timeout: 1s }', { RESILIENCE__B__TIMEOUT: '3s' });

    expect(rowOf(good.out, 'a')).toEqual(['3 s', '1']);
    expect(bad).toMatchObject({ code: 1, out: expect.stringMatching(/^error: RESILIENCE__A__/) });
    expect(stray).toMatchObject({ code: 0, out: expect.stringMatching(/^warning: RESILIENCE__B/) });
  });

  it.each([
    'Payments.charge: { timeout: 1s }',
    'a: { extends: base }',
    'a: { rateLimiter: { permitLimit: 5 } }',
    'a: { cache: { maxEntries: 5 } }',
    'a: { fallback: { ignore: [404] } }',
    'a: { totalTimeout: 2s, timeout: true }',
  ])('passes %s, which code may complete, and gives no figures for it', async (text) => {
    const { code, out } = await check(text);

    expect(code).toBe(0);
    expect(out).toContain(`note: ${text.split(':')[0]}: left out`);
    expect(out).not.toContain('Longest call');
  });

  it('gives no figures for a pipeline whose ancestor is in code', async () => {
    const { out } = await check('a: { extends: base }\n  b: { extends: a, timeout: 1s }');

    expect(out).toContain('note: a, b: left out');
  });

  it("checks the values in a method's patch", async () => {
    const { code, out } = await check('Payments.charge: { timeout: soon }');

    expect(code).toBe(1);
    expect(out).toContain('r.yaml:2: pipelines.Payments.charge.timeout');
  });

  it('takes a store to be there', async () => {
    const { code, out } = await check('a: { circuitBreaker: { shared: true } }');

    expect(code).toBe(0);
    expect(out).toContain('note: a: shared state needs a store');
  });

  it.each([
    ['{ retry: true }', ['no limit', '4']],
    ['{ retry: { delay: [1s, 5s], respectRetryAfter: false }, timeout: 1s }', ['9 s', '3']],
    ['{ retry: { delay: 1s, maxRetryAfter: 2s }, timeout: 1s }', ['7 s', '4', '10 s']],
    ['{ totalTimeout: 3s, retry: { maxRetryAttempts: 5 } }', ['3 s', '2', '6 attempts']],
    ['{ retry: { maxRetryAttempts: .inf }, timeout: 1s }', ['no limit', 'no limit']],
    ['{ hedging: { maxHedgedAttempts: 2, delay: 100 }, timeout: 1s }', ['1.2 s', '3']],
    ['{ rateLimiter: { permitLimit: 2, window: 1s, queueLimit: 3 }, timeout: 1s }', ['3 s', '1']],
  ])('works out the limits of %s', async (text, row) => {
    expect(rowOf((await check(`a: ${text}`)).out, 'a')).toEqual(row);
  });

  it('keeps control characters in a name off the screen', async () => {
    expect((await check('"a\\e[2J": { timeout: 1s }')).out).toContain('a\\x1b[2J');
  });
});

describe('the command line', () => {
  it.each([
    [['chek'], 2, 'did you mean check?'],
    [['check'], 2, 'expected a configuration file'],
    [['check', 'a', 'b'], 2, 'expected one file'],
    [['check', 'a', '--modul', 'x'], 2, 'did you mean --module?'],
    [['check', 'a', '--module'], 2, 'argument missing'],
    [['check', 'missing.yaml'], 1, 'there is no file at'],
  ])('refuses %j', async (args, code, message) => {
    const result = await run(args);

    expect(result.code).toBe(code);
    expect(result.out + result.err).toContain(message);
  });
});
