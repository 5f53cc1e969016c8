import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { PrometheusExporter, PrometheusSerializer } from '@opentelemetry/exporter-prometheus';
import { MeterProvider } from '@opentelemetry/sdk-metrics';
import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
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
const healthy = (request) => answer(request.url.endsWith('0') ? 200 : 404)(request);

/**
 * Each incident: how it comes about, and how it must show. `page` holds a selector and its text,
 * and `metric` matches a series that rises above zero.
 */
const INCIDENTS = {
  errors: {
    dependency: hangUp,
    page: [
      ['#state', 'Failing'],
      ['body', 'UND_ERR_SOCKET'],
    ],
    metric: /pipeline_duration_count\{.*call_verdict="failure"/,
    alerts: ['ResilienceCallsFailing'],
    log: /trouble=failing .*UND_ERR_SOCKET/,
  },
  'bad statuses': {
    dependency: answer(503),
    page: [
      ['#state', 'Failing'],
      ['body', '503'],
    ],
    metric: /pipeline_duration_count\{.*call_verdict="failure"/,
    alerts: ['ResilienceCallsFailing'],
    log: /trouble=failing .*503/,
  },
  hangs: {
    dependency: silence,
    stuckAfter: '1s',
    page: [['#state', 'Stuck']],
    metric: /pipeline_trouble\{.*trouble_kind="stuck"/,
    alerts: ['ResiliencePipelineStuck'],
    log: /trouble=stuck inFlight=\d+/,
  },
  saturation: {
    pay: { bulkhead: { permitLimit: 1, queueLimit: Infinity } },
    dependency: (request) => setTimeout(() => healthy(request), 300),
    page: [['#state', 'Saturated']],
    metric: /pipeline_trouble\{.*trouble_kind="saturated"/,
    alerts: ['ResilienceQueueNotDraining', 'ResiliencePipelineSaturated'],
    log: /trouble=saturated .*queued=[1-9]/,
  },
  'an open circuit': {
    pay: { circuitBreaker: { consecutiveFailures: 2, breakDuration: '10m' } },
    dependency: answer(503),
    page: [
      ['#state', 'Circuit open'],
      ['body', '503'],
    ],
    metric: /circuit_state\{.*circuit_state="open"/,
    alerts: ['ResilienceCallsFailing', 'ResilienceCircuitOpen'],
    log: /^OnCircuitOpened pipeline=pay/,
  },
  'a lost store': {
    begin: ({ redis }) => redis.kill(),
    page: [['body', /store/i]],
    metric: /store_lost/,
    alerts: ['ResilienceStoreLost'],
    log: /^OnStoreLost/,
  },
  'a failed reload': {
    begin: ({ configFile }) => fs.writeFileSync(configFile, yaml('pay: { timeout: soon }')),
    page: [['body', 'soon']],
    metric: /reload_failed/,
    alerts: ['ResilienceReloadStillFailing'],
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
    const module = await testingModule({
      imports: [
        ResilienceModule.forRoot({
          configFile,
          store: redisStore(redis),
          telemetry: { stuckAfter },
          pipelines: { pay: { rateLimiter, ...pay } },
        }),
        ResilienceOtelModule.forRoot({ meterProvider: new MeterProvider({ readers: [exporter] }) }),
        ResilienceDashboardModule.forRoot({ path: 'ops', guard: { canActivate: () => true } }),
      ],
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
    return {
      configFile,
      scrape,
      page: await openPage(`${await app.getUrl()}/ops`),
      scrapeTwice: async () => [await scrape(), await sleep(600).then(scrape)] as const,
    };
  }
  const shows = (series: Map<string, number>, metric: RegExp) =>
    [...series].some(([name, value]) => metric.test(name) && value > 0);

  describeInBrowser('the page, a metric, an alert and the log', () => {
    it.each(Object.entries<any>(INCIDENTS))('all show %s', async (_, incident) => {
      const { configFile, page, scrape, scrapeTwice } = await shop(incident);
      await incident.begin?.({ redis, configFile });

      await until(() => ourLogs().some(({ message }) => incident.log.test(message)));
      await until(async () => shows(await scrape(), incident.metric));
      for (const [selector, text] of incident.page) await see(page, selector, text);
      expect(await page.locator('#headline').textContent()).not.toMatch(/No problems/);
      await expectAlerts(programs.paths.promtool, await scrapeTwice(), incident.alerts);
    });

    it('show nothing of healthy traffic that is mostly 404s', async () => {
      const pay = { retry: true, circuitBreaker: { consecutiveFailures: 2 }, bulkhead: true };
      const { page, scrapeTwice } = await shop({ pay, stuckAfter: '2s' });
      await sleep(2500);

      await see(page, '#state', 'Healthy');
      await see(page, '#headline', 'No problems');
      const scrapes = await scrapeTwice();
      expect(shows(scrapes[1], /pipeline_duration_count\{.*call_verdict="answer"/)).toBe(true);
      const metrics = Object.values(INCIDENTS).map(({ metric }) => metric);
      expect(metrics.filter((metric) => shows(scrapes[1], metric))).toEqual([]);
      await expectAlerts(programs.paths.promtool, scrapes, []);
      expect(ourLogs().filter(({ level }) => level !== 'log')).toEqual([]);
    });
  });
});
