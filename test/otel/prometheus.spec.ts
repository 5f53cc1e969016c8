import { execFile } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { ResilienceControl } from 'nestjs-resilience-pipelines';
import { parse } from 'yaml';
import { TEST_USER } from '../../sample-app/src/resilience/test-user.chaos.js';
import { CONFIG_FILE, startShop } from '../../sample-app/src/shop.js';
import { useLostStore } from '../support/lost-store.js';
import { needing } from '../support/needing.js';
import { startPrometheus } from './prometheus-server.js';
import { startTroubledApp } from './troubled-app.js';

const ALERTS = 'docs/monitoring/alerts.yaml';
const ALERT_TESTS = 'test/otel/alerts.test.yaml';
const read = (file: string) => fs.readFileSync(file, 'utf8');
const dashboard = JSON.parse(read('docs/monitoring/grafana-dashboard.json'));
const { rules } = parse(read(ALERTS)).groups[0];
const programs = needing('prometheus', 'promtool');

/** As Grafana does, with "All" chosen. */
const interpolate = (query: string) =>
  query.replaceAll('$__rate_interval', '1m').replace(/\$(job|pipeline)\b/g, '.*');

programs.describe('the alert rules', () => {
  const promtool = async (...args: string[]) =>
    (await promisify(execFile)(programs.paths.promtool, args)).stdout;

  it('are valid', async () => {
    expect(await promtool('check', 'rules', ALERTS)).toContain(`SUCCESS: ${rules.length} rules`);
  });

  it('each fire when they should, and not otherwise', async () => {
    const fired = parse(read(ALERT_TESTS))
      .tests.flatMap((test) => test.alert_rule_test ?? [])
      .flatMap(({ alertname, exp_alerts }) => (exp_alerts ? alertname : []));

    expect(await promtool('test', 'rules', ALERT_TESTS)).toContain('SUCCESS');
    expect(new Set(fired)).toEqual(new Set(rules.map(({ alert }) => alert)));
  });
});

programs.describe(
  'Prometheus, scraping the sample and a troubled replica through an outage',
  () => {
    const lostStore = useLostStore();
    let folder: string, url: string, shop, troubled, prometheus, traffic: Promise<unknown>;
    let running = true;
    const start = Math.floor(Date.now() / 1000);

    async function call(route: string, init?: RequestInit) {
      await (await fetch(url + route, init)).arrayBuffer();
    }
    const checkout = () =>
      call('/checkout', {
        method: 'POST',
        headers: { 'content-type': 'application/json', 'x-user': TEST_USER },
        body: JSON.stringify({ productId: 'kettle' }),
      });
    async function repeat(send: () => Promise<unknown>) {
      while (running) await Promise.all([send(), sleep(100)]);
    }

    beforeAll(async () => {
      folder = fs.mkdtempSync(path.join(os.tmpdir(), 'resilience-prometheus-'));
      const configFile = path.join(folder, 'resilience.yaml');
      fs.copyFileSync(CONFIG_FILE, configFile);
      shop = await startShop({ logger: ['fatal'], configFile });
      url = await shop.getUrl();
      troubled = await startTroubledApp(lostStore());
      const targets = [url, await troubled.getUrl()].map((it) => new URL(it).host);
      prometheus = startPrometheus(programs.paths.prometheus, folder, targets);

      const control = shop.get(ResilienceControl);
      await control.update('payments', {
        circuitBreaker: { minimumThroughput: 2, breakDuration: '500ms' },
        timeout: '400ms',
      });
      await control.update('catalogue', {
        rateLimiter: { permitLimit: 2, window: '1s', queueLimit: 2 },
      });
      await control.update('CatalogueService.related', {
        rateLimiter: { permitLimit: 1, window: '1h', observeOnly: true },
      });
      await call('/upstreams/payments/slow', { method: 'PUT' });
      fs.writeFileSync(configFile, 'pipelines: { catalogue: { timeout: soon } }');

      // Every kind of trouble lasts to the end, so that it does not matter when the scrapes fall.
      traffic = Promise.all([
        ...Array.from({ length: 5 }, () => repeat(checkout)),
        repeat(async () => (await fetch(await troubled.getUrl())).arrayBuffer()),
        repeat(() => call('/products/kettle/related', { headers: { 'x-user': TEST_USER } })),
      ]);
    }, 60_000);

    afterAll(async () => {
      running = false;
      await prometheus?.stop();
      await traffic;
      await shop?.close();
      await troubled?.close();
      fs.rmSync(folder, { recursive: true, force: true });
    }, 60_000);

    async function valuesOf(query: string): Promise<number[]> {
      const range = { start: String(start), end: String(Date.now() / 1000), step: '1' };
      const { result } = await prometheus.ask('query_range', { query, ...range });
      return result.flatMap(({ values }) => values.map(([, value]) => Number(value)));
    }

    /** The queries that still have no wanted value when patience ends. */
    async function unanswered(queries: string[], wanted: (value: number) => boolean) {
      const left = new Set(queries);
      for (const end = Date.now() + 60_000; left.size > 0 && Date.now() < end; await sleep(250)) {
        for (const query of left) if ((await valuesOf(query)).some(wanted)) left.delete(query);
      }
      return [...left];
    }

    it('has a value above zero for every query of the Grafana dashboard', async () => {
      const queries = dashboard.panels.flatMap(({ targets }) =>
        targets.map(({ expr }) => interpolate(expr)),
      );

      expect(queries.length).toBeGreaterThanOrEqual(dashboard.panels.length);
      expect(await unanswered(queries, (value) => value > 0)).toEqual([]);
    }, 90_000);

    it('has the series that each alert rule selects', async () => {
      const selectors = rules.flatMap(({ expr }) => expr.match(/\w*\{.*?\}|resilience_\w+/g));

      expect(await unanswered(selectors, Number.isFinite)).toEqual([]);
    }, 90_000);

    it("has choices for the dashboard's variables", async () => {
      const choices = {};
      for (const { name, query } of dashboard.templating.list.filter((it) => it.type === 'query')) {
        const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(interpolate(query));
        expect(await unanswered([`count(${selector})`], Number.isFinite)).toEqual([]);
        choices[name] = await prometheus.ask(`label/${label}/values`, { 'match[]': selector });
      }

      expect(choices).toEqual({
        job: ['shop'],
        pipeline: expect.arrayContaining(['catalogue', 'mail', 'payments']),
      });
    }, 90_000);
  },
);
