import { spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { jest } from '@jest/globals';
import { copyCheckout, env, run, temporaryFolder } from '../package/workspace.js';
import { until } from '../support/until.js';

jest.setTimeout(180_000);

let checkout: string;

beforeAll(() => {
  checkout = copyCheckout(temporaryFolder());
});

afterAll(() => fs.rmSync(checkout, { recursive: true, force: true }));

describe('npm start', () => {
  it('builds the shop, serves it on loopback at PORT, and prints what to try', async () => {
    // In a process group of its own, so that it can be stopped as Ctrl+C would stop it.
    const npm = spawn('npm', ['start'], {
      cwd: checkout,
      env: { ...env, PORT: '0' },
      detached: true,
    });
    const closed = once(npm, 'close');
    let output = '';
    const url = await new Promise<string>((resolve, reject) => {
      npm.stderr.on('data', (chunk) => (output += chunk));
      npm.stdout.on('data', (chunk) => {
        output += chunk;
        const suggestion = /curl (\S+\/products)\n[^]*Metrics/.exec(output);
        if (suggestion) resolve(suggestion[1]);
      });
      closed.then(() => reject(new Error(`npm start ended early:\n${output}`)), reject);
    });

    try {
      expect(new URL(url).hostname).toBe('127.0.0.1');
      expect(new URL(url).port).not.toBe('3000');
      expect(output).toMatch(/Edit \S+resilience\.yaml while/);
      const products = await (await fetch(url)).json();
      expect(products).toContainEqual(expect.objectContaining({ id: 'kettle' }));

      const dashboard = await fetch(/Dashboard +(\S+)/.exec(output)![1]);
      expect(await dashboard.text()).toContain('<title>Resilience</title>');
      // This test looks up no payment, so these are the visitors'.
      const upstreams = async () => (await fetch(new URL('/upstreams', url))).json();
      await until(async () => (await upstreams())[1].calls);
      expect((await upstreams())[1].calls).toBeGreaterThan(0);
    } finally {
      process.kill(-npm.pid!, 'SIGINT');
      await closed;
    }
  });
});

describe('npm run demo', () => {
  it('shows retries hiding flakiness, the breaker shielding an outage, recovery and propagation', async () => {
    const output = await run(checkout, 'npm', 'run', 'demo');
    const row = (phase: string, pipeline: string) => {
      const line = output.split('\n').find((text) => text.match(`^${phase} +${pipeline} `));
      const [requests, success, , upstreamCalls] = line!.match(/[\d.]+/g)!.map(Number);
      return { requests, success, upstreamCalls };
    };

    expect(row('healthy', 'without').success).toBe(100);
    expect(row('healthy', 'with').success).toBe(100);

    expect(row('flaky', 'without').success).toBeLessThan(70);
    expect(row('flaky', 'with').success).toBeGreaterThan(90);

    const outage = row('outage', 'without');
    expect(outage).toMatchObject({ success: 0, upstreamCalls: outage.requests });
    expect(row('outage', 'with').upstreamCalls).toBeLessThan(outage.requests / 3);

    expect(output).toMatch(/recovery: .* circuit closed/);
    expect(output).toMatch(/every request succeeded from [\d.]+ s into the recovery/);

    expect(output).toMatch(/One deadline: .*\n +504 after \d+ ms, upstream calls: 1\n/);
    expect(output).toMatch(/x-should-retry: false\.\n +502 after \d+ ms, upstream calls: 4\n/);

    const checkouts = (shop: string) =>
      Number(output.match(`${shop} shedding: checkouts (\\d+)%`)![1]);
    expect(checkouts('with')).toBeGreaterThan(checkouts('without'));
  });
});
