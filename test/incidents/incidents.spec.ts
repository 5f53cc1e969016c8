import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { PrometheusExporter, PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { ResilienceHealthIndicator } from 'nestjs-resilience-pipelines/terminus';
import { describeInBrowser, openPage, see } from '../dashboard/browser-support.js';
import { fileWith, yaml } from '../support/config.js';
import { answer, hangUp, server, silence } from '../support/http.js';
import { needing } from '../support/needing.js';
import { closeAfterTest, ourLogs, testingModule } from '../support/nest.js';
import { useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';
import { expectAlerts, seriesOf } from './promtool.js';

const programs = needing('promtool', 'redis-server');
const ATTENTION = /^1 pipeline needs attention$/;
const healthy = (request) => answer(request.url.endsWith('0') ? 200 : 404)(request);

/**
 * Each incident: how it comes about, and how it must show. `page` holds selectors and their
 * visible text, `metric` matches a series that rises above zero, and `alerts` are all that fire.
 * `health` is the check's status when `pay` is critical.
 */
const INCIDENTS = {
  errors: {
    dependency: hangUp,
    page: {
      '#headline': ATTENTION,
      '#state': 'Failing',
      '#latest-error': /\(just now\).*TypeError: fetch failed.*UND_ERR_SOCKET/s,
    },
    metric: /pipeline_duration_count\{.*call_verdict="failure"/,
    alerts: ['ResilienceCallsFailing'],
    health: 'up',
    log: /trouble=failing .*UND_ERR_SOCKET/,
  },
  'bad statuses': {
    dependency: answer(503),
    page: { '#headline': ATTENTION, '#state': 'Failing', '#latest-error': 'HTTP 503' },
    metric: /pipeline_duration_count\{.*call_verdict="failure"/,
    alerts: ['ResilienceCallsFailing'],
    health: 'up',
    log: /trouble=failing .*503/,
  },
  hangs: {
    dependency: silence,
    stuckAfter: '1s',
    page: {
      '#headline': ATTENTION,
      '#state': 'Stuck',
      '#trouble': 'Calls hang',
      '#traffic': /[1-9]\d* in flight · oldest \d/,
    },
    metric: /pipeline_trouble\{.*trouble_kind="stuck"/,
    alerts: ['ResiliencePipelineStuck'],
    health: 'degraded',
    log: /trouble=stuck inFlight=[1-9]/,
  },
  saturation: {
    pay: { bulkhead: { permitLimit: 1, queueLimit: Infinity } },
    dependency: (request) => setTimeout(() => healthy(request), 300),
    page: {
      '#headline': ATTENTION,
      '#state': 'Saturated',
      '#trouble': /The first of [1-9]\d* queued has waited \d/,
    },
    metric: /pipeline_trouble\{.*trouble_kind="saturated"/,
    alerts: ['ResilienceQueueNotDraining', 'ResiliencePipelineSaturated'],
    health: 'degraded',
    log: /trouble=saturated .*queued=[1-9]/,
  },
  'an open circuit': {
    pay: { circuitBreaker: { consecutiveFailures: 2, breakDuration: '10m' } },
    dependency: answer(503),
    page: {
      '#headline': ATTENTION,
      '#state': 'Circuit open',
      '#trips': /Open since .* next probe in \d+ min.*HTTP 503/,
    },
    metric: /circuit_state\{.*circuit_state="open"/,
    alerts: ['ResilienceCallsFailing', 'ResilienceCircuitOpen'],
    health: 'down',
    log: /^OnCircuitOpened pipeline=pay/,
  },
  'a lost store': {
    begin: ({ redis }) => redis.kill(),
    page: { '#headline': /^Store lost$/, '#store': /does not answer.*onFailure: 'local'/s },
    metric: /^resilience_store_lost\{/,
    alerts: ['ResilienceStoreLost'],
    health: 'degraded',
    log: /^OnStoreLost/,
  },
  'a failed reload': {
    begin: ({ configFile }) => fs.writeFileSync(configFile, yaml('pay: { timeout: soon }')),
    page: { '#headline': /^Reload failed$/, '#reload': /pipelines\.pay\.timeout.*soon/s },
    metric: /^resilience_reload_failed\{/,
    alerts: ['ResilienceReloadFailed', 'ResilienceReloadStillFailing'],
    health: 'up',
    log: /^ReloadFailed.*soon/,
  },
};

programs.describe('in an incident', () => {
  const redis = useRedis();
  let stopTraffic = () => {};
  afterEach(() => stopTraffic());

  /** An application with everything on, whose pipeline `pay` has steady traffic. */
  async function shop({ pay = {}, dependency = healthy, stuckAfter = undefined } = {}) {
    const configFile = fileWith(yaml('pay: {}'));
    const exporter = new PrometheusExporter({ preventServerStart: true });
    const rateLimiter = { permitLimit: 1000, window: '1s', shared: true } as const;
    // The health check needs a breaker. This one sees too few calls to open.
    const circuitBreaker = { minimumThroughput: 10_000 };
    const module = await testingModule({
      imports: [
        ResilienceModule.forRoot({
          configFile,
          store: redisStore(redis),
          telemetry: { stuckAfter },
          pipelines: { pay: { rateLimiter, circuitBreaker, ...pay } },
        }),
        ResilienceOtelModule.forRoot({ meterProvider: new MeterProvider({ readers: [exporter] }) }),
        ResilienceDashboardModule.forRoot({ path: 'ops', guard: { canActivate: () => true } }),
      ],
      providers: [ResilienceHealthIndicator],
    }).compile();
    const app = closeAfterTest(module.createNestApplication({ forceCloseConnections: true }));
    await app.listen(0, '127.0.0.1');

    const { url } = await server(dependency);
    const pipeline = app.get(PipelineProvider).get('pay');
    const caller = new AbortController();
    let sent = 0;
    const timer = setInterval(() => {
      const send = ({ signal }) => fetch(`${url}/${sent++}`, { signal });
      void pipeline.executeOutcome(send, { signal: caller.signal });
    }, 50);
    stopTraffic = () => {
      clearInterval(timer);
      caller.abort();
    };

    const scrape = async () =>
      seriesOf(new PrometheusSerializer().serialize((await exporter.collect()).resourceMetrics));
    const indicator = app.get(ResilienceHealthIndicator);
    return {
      configFile,
      health: async () => (await indicator.isHealthy('it', { critical: ['pay'] })).it.status,
      scrape,
      page: await openPage(`${await app.getUrl()}/ops`),
      scrapeTwice: async () => [await scrape(), await sleep(600).then(scrape)] as const,
    };
  }
  const shows = (series: Map<string, number>, metric: RegExp) =>
    [...series].some(([name, value]) => metric.test(name) && value > 0);

  describeInBrowser('the page, a metric, an alert, the health check and the log', () => {
    it.each(Object.entries<any>(INCIDENTS))('tell of %s', async (_, incident) => {
      const { configFile, page, health, scrape, scrapeTwice } = await shop(incident);
      await incident.begin?.({ redis, configFile });

      await until(() => ourLogs().some(({ message }) => incident.log.test(message)));
      await until(async () => shows(await scrape(), incident.metric));
      for (const [selector, text] of Object.entries<RegExp>(incident.page))
        await see(page, selector, text);
      expect(await health()).toBe(incident.health);
      await expectAlerts(programs.paths.promtool, await scrapeTwice(), incident.alerts);
    });

    it('show nothing of healthy traffic that is mostly 404s', async () => {
      const pay = { retry: true, circuitBreaker: { consecutiveFailures: 2 }, bulkhead: true };
      const { page, health, scrapeTwice } = await shop({ pay, stuckAfter: '2s' });
      await sleep(2500);

      await see(page, '#state', 'Healthy');
      await see(page, '#headline', 'No problems');
      expect(await page.locator('.finding:visible').allTextContents()).toEqual([]);
      expect(await health()).toBe('up');
      const scrapes = await scrapeTwice();
      expect(shows(scrapes[1], /pipeline_duration_count\{.*call_verdict="answer"/)).toBe(true);
      const metrics = Object.values(INCIDENTS).map(({ metric }) => metric);
      expect(metrics.filter((metric) => shows(scrapes[1], metric))).toEqual([]);
      await expectAlerts(programs.paths.promtool, scrapes, []);
      expect(ourLogs().filter(({ level }) => level !== 'log')).toEqual([]);
    });
  });
});
