import fs from 'node:fs';
import path from 'node:path';
import { scenarios, simulate } from 'nestjs-resilience-pipelines/simulate';
import { stringify } from 'yaml';
import { rowOf, useCommand } from './terminal.js';

const { folder, write, run } = useCommand();
const config = write(
  'r.yaml',
  `pipelines:
     payments: { retry: { maxRetryAttempts: 2, delay: 10ms } }
     covered: { fallback: { value: 0 } }
     Orders.place: { timeout: 1s }`,
);
const command = (flags: string, ...more: string[]) =>
  run(['simulate', config, ...flags.split(' '), ...more]);

describe('simulate', () => {
  it('runs every pipeline through every scenario, after no protection', async () => {
    const { out, err } = await command('--rate 1 --json');

    expect(JSON.parse(out).runs.map((it) => `${it.scenario} ${it.pipeline}`)).toEqual(
      Object.keys(scenarios).flatMap((name) =>
        ['(no protection)', 'payments', 'covered'].map((pipeline) => `${name} ${pipeline}`),
      ),
    );
    expect(err).toBe([0, 25, 50, 75].map((it) => `Simulating 21 runs: ${it}%\n`).join(''));
  });

  it('gives what simulate() gives for the same values', async () => {
    const { runs } = await simulate({
      pipelines: { payments: { retry: { maxRetryAttempts: 2, delay: 10 } } },
      scenario: { ...scenarios.flaky, rate: 5, latency: 200, failureRate: 0.3, replicas: 2 },
      seed: 7,
    });

    const { out } = await command(
      '--pipeline payments --scenario flaky --rate 5 --latency 0.2s --failure-rate 30% --replicas 2 --seed 7 --json',
    );

    expect(JSON.parse(out).runs[1]).toEqual(runs[0]);
  });

  it('prints a table, with the columns that apply', async () => {
    const { out } = await command('--scenario steady --rate 5 --failure-rate 1');

    expect(out).toMatch(/^steady: 5 calls a second/);
    expect(rowOf(out, 'Pipeline')).toEqual(['Success', 'Fallbacks', 'Refused', 'p99', 'Load']);
    expect(rowOf(out, 'payments')).toEqual(['0%', '0%', '0%', expect.any(String), '3.00×']);
    expect(rowOf(out, 'covered')).toEqual(['0%', '100%', '0%', expect.any(String), '1.00×']);
    expect(out).toContain('note: Orders.place: left out');
  });

  it('leads with the trouble', async () => {
    const { out } = await command('--scenario outage --rate 20 --pipeline covered');

    const cells = rowOf(out, 'Pipeline').map((title, at) => [title, rowOf(out, 'covered')[at]]);
    expect(Object.fromEntries(cells)).toMatchObject({
      Success: '0%',
      Fallbacks: '100%',
      'Whole run': expect.stringMatching(/^7\d/),
    });
  });

  it('states its assumptions, in the terminal and on the page', async () => {
    const page = path.join(folder, 'assumed.html');
    const flags = '--scenario steady --rate 20 --latency 200 --seed 7 --pipeline payments --html';
    const env = { RESILIENCE__PAYMENTS__TIMEOUT: '3s', SECRET: 'no' };

    const { out } = await run(['simulate', config, ...flags.split(' '), page], { env });

    for (const text of [out, fs.readFileSync(page, 'utf8')]) {
      expect(text).toMatch(/latency is a mean.*5 workers, 80% busy.*10 s of patience/);
      expect(text).toMatch(
        /seed is 7.*file is \S*r\.yaml.*apply: RESILIENCE__PAYMENTS__TIMEOUT=3s\./s,
      );
      expect(text).toMatch(
        /payments has retry \(maxRetryAttempts 2, .*then timeout \(timeout 3 s\)/,
      );
    }
  });

  it.each(Object.keys(scenarios))('runs %s alike when it is saved as a file', async (name) => {
    const runs = async (scenario) =>
      JSON.parse((await command('--pipeline covered --rate 2 --json --scenario', scenario)).out)
        .runs;
    const builtIn = await runs(name);

    expect(await runs(write('saved.json', JSON.stringify(scenarios[name])))).toEqual(builtIn);
    expect(await runs(write('saved.yaml', stringify(scenarios[name])))).toEqual(builtIn);
  });

  it('takes a capacity as a percentage too', async () => {
    const file = write('half.yaml', 'phases: [{ duration: 1s, capacity: 50% }]');
    expect((await command('--scenario', file)).out).toContain('has 50% of its workers');
  });

  it('redraws one line on a screen, and clears it', async () => {
    const args = ['simulate', config, '--scenario', 'steady', '--rate', '1'];

    const { err } = await run(args, { isInteractive: true });

    expect(err).toContain('\r\x1b[KSimulating 3 runs: 42%');
    expect(err).not.toContain('\n');
    expect(err.endsWith('\r\x1b[K')).toBe(true);
  });

  it.each([
    ['dip.yaml', 'failure_rate: 100%\nphases:\n  - duration: 3s'],
    ['dip.json', '{ "failureRate": 1, "phases": [{ "duration": 3000 }] }'],
  ])('reads the scenario in %s', async (name, text) => {
    const { out } = await command('--json --scenario', write(name, text));

    const [first] = JSON.parse(out).runs;
    expect(first).toMatchObject({ scenario: 'dip', succeeded: 0 });
    expect(first.seconds).toHaveLength(3);
  });

  it('names the line of a mistake in a scenario', async () => {
    const file = write('bad.yaml', 'phases:\n  - duration: 3s\n    capasity: 0.5');

    const { code, err } = await command('--scenario', file);

    expect(code).toBe(1);
    expect(err).toMatch(/bad.yaml:3: phases\[0\].capasity: .*did you mean capacity/);
  });

  it('writes the page', async () => {
    const page = path.join(folder, 'report.html');

    await command('--scenario outage --rate 2 --html', page);

    expect(fs.readFileSync(page, 'utf8')).toMatch(/^<!doctype html>.*payments/is);
  });

  it.each([
    ['--rate fast', 2, '--rate: expected a number above 0'],
    ['--failure-rate 20', 2, '--failure-rate: '],
    ['--scenario outge', 2, 'did you mean outage?'],
    ['--scenario missing.yaml', 1, 'missing.yaml: cannot be read'],
    ['--pipeline payment', 2, 'did you mean payments?'],
    ['--pipeline Orders.place', 1, 'only part of its definition was loaded'],
    ['--rate 1000000', 1, 'too large to simulate'],
    ['--html r.yaml', 2, 'expected the page to write'],
    ['--html missing/report.html', 1, 'cannot be written'],
  ])('refuses %s', async (flags, code, message) => {
    expect(await command(flags)).toEqual({ code, out: '', err: expect.stringContaining(message) });
  });
});
