import fs from 'node:fs';
import { hostname } from 'node:os';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { errorWith, hang, thrower } from '../support/calls.js';
import { fileWith, operate, yaml } from '../support/config.js';
import { freePorts } from '../support/ports.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';
import { describeInBrowser, openPage, press, see } from './browser-support.js';
import { serveDashboard } from './server-support.js';

const answer = (status: number) => () => new Response(null, { status });
const circuitBreaker = { consecutiveFailures: 1, breakDuration: '30s' };

/** The page gets a frame only when the test moves the clock. */
async function open(resilience, before?: (served) => unknown) {
  const served = await serveDashboard(undefined, { resilience });
  await before?.(served);
  const page = await openPage(`${served.origin}/ops`);
  const state = (name: string, label: string) =>
    see(page, `[data-name="${name}"] .badge`, new RegExp(`^${label}$`));
  const offered = () => page.locator('#detail .buttons button:visible').allTextContents();
  return { ...served, page, state, offered };
}

describeInBrowser("the dashboard's page in an incident", () => {
  it('tells failing statuses and mistakes from 404s, also between rare calls', async () => {
    const pipelines = { missing: {}, down: {}, expired: {} };
    const { page, pipeline, clock, state } = await open({ pipelines });
    await pipeline('missing').execute(answer(404));
    await clock.advance('1s');
    await state('missing', 'Healthy');
    await see(page, '#headline', 'No problems');

    const fetch = thrower(errorWith({ code: 'CERT_HAS_EXPIRED' }));
    await resilientFetch(pipeline('expired'), { fetch })('http://127.0.0.1/').catch(() => {});
    await pipeline('down').execute(answer(503));
    await clock.advance('1s');
    await state('down', 'Failing');
    await state('expired', 'Misconfigured');
    await see(page, '#latest-error', 'HTTP 503 Service Unavailable');
    expect(await page.title()).toBe('(2) Resilience');

    await clock.advance('15s');
    await state('down', 'Last call failed');
    await state('expired', 'Last call failed');
    await state('missing', 'Idle');
  });

  it('says that a breaker which only observes would refuse, and not that it is open', async () => {
    const payments = { circuitBreaker: { ...circuitBreaker, observeOnly: true } };
    const { pipeline, clock, state } = await open({ pipelines: { payments } });
    await pipeline().execute(answer(503));
    await clock.advance('15s');
    await pipeline().execute(answer(200));
    await clock.advance('1s');
    await state('payments', 'Would refuse');
  });

  it('shows calls that wait, queue and hang', async () => {
    const bulkhead = { permitLimit: 2, queueLimit: 9 };
    const { page, pipeline, clock, state } = await open({ pipelines: { payments: { bulkhead } } });
    const caller = new AbortController();
    const call = () => void pipeline().executeOutcome(hang, { signal: caller.signal });

    call();
    await clock.advance('1s');
    await state('payments', 'Waiting');
    await see(page, '#traffic', /^Now: 1 in flight · oldest 1 s$/);

    [1, 2, 3].forEach(call);
    await clock.advance('2s');
    await state('payments', 'Saturated');
    await see(page, '#trouble', 'The first of 2 queued has waited 2 s');

    await clock.advance('7s');
    await state('payments', 'Stuck');
    await see(page, '.row .facts', '4 in flight · 2 queued · oldest 10 s');
    await see(page, '#headline', '1 pipeline needs attention');

    caller.abort();
    await clock.advance('1s');
    await see(page, '#traffic', 'nothing in flight');
    await state('payments', 'Callers give up');
    await clock.advance('11s');
    await see(page, '#headline', 'No problems');
  });

  it('explains an open circuit, and offers only what can be done about it', async () => {
    const [port] = await freePorts(1);
    const { page, pipeline, clock, offered } = await open({
      pipelines: { payments: { circuitBreaker } },
      chaos: {},
    });
    expect(await offered()).toEqual(['Isolate']);

    await pipeline().executeOutcome(() => fetch(`http://127.0.0.1:${port}`), { partition: '<i>' });
    await pipeline().execute(() => 1, { partition: 'other' });
    await clock.advance('5s');

    await see(page, '#circuits', '1 of 2 partitions');
    await see(
      page,
      '#trips',
      /<i>.*since .* \(5 s ago\) · 1 of 1 call failed · next probe in 25 s/,
    );
    await see(page, '#latest-error', /fetch failed.*Caused by Error \(ECONNREFUSED\)/);
    expect(await offered()).toEqual(['Close circuit', 'Isolate']);
  });

  it('has a banner for a reload that failed before anybody looked, until it is mended', async () => {
    const configFile = fileWith(yaml('payments: { timeout: 1s }'));
    const rewrite = async (app, line: string) => {
      const reloaded = operate(app).nextReload();
      fs.writeFileSync(configFile, yaml(line));
      await reloaded;
    };
    const { app, page, clock } = await open({ configFile }, async ({ app, clock }) => {
      await rewrite(app, 'payments: { timeout: soon }');
      await clock.advance('5m');
    });
    await see(page, '#reload', /5 min ago.*pipelines\.payments\.timeout/s);
    await see(page, '#headline', /^Reload failed$/);
    expect(await page.title()).toBe('(1) Resilience');

    await rewrite(app, 'payments: { timeout: 2s }');
    await clock.advance('1s');
    await see(page, '#headline', 'No problems');
    expect(await page.locator('#reload').isVisible()).toBe(false);
  });

  it('names its replica, and notices when another one answers', async () => {
    const { page, clock } = await open({});
    const replica = `${hostname()}:${process.pid}`;
    await see(page, '#replica', replica);
    await see(page, '#strategies', 'circuitBreaker');

    // As a load balancer does, first for single requests and then for the stream.
    await page.route('**/detail?*', (route) => route.fulfill({ json: { replica: 'other:1' } }));
    await until(async () => {
      await clock.advance('1s');
      return (await page.locator('#detail-error').textContent()).includes('other:1 answers');
    });
    const frame = { reset: true, replica: 'other:1', second: 0, time: 1, now: 0, chaos: 'off' };
    const lists = { pipelines: [], traffic: [], removed: [], series: [], events: [] };
    const body = `data: ${JSON.stringify({ ...frame, ...lists })}\n\n`;
    await page.route('**/stream', (route) =>
      route.fulfill({ contentType: 'text/event-stream', body }),
    );
    await page.locator('#reconnect').dispatchEvent('click');

    await see(page, '#moved', `It showed ${replica}, and now shows other:1`);
    await see(page, '#headline', 'State unknown');
    await press(page, 'Dismiss');
    expect(await page.locator('#moved').isVisible()).toBe(false);
  });

  describeWithRedis('with a store', () => {
    const redis = useRedis();

    it('has a banner for a store that was lost before it started, until that is back', async () => {
      await redis.kill();
      const store = redisStore(redis, { onFailure: 'allow' });
      const { page, clock, offered } = await open({ store });

      await see(page, '#store', /limit nothing.*onFailure: 'allow'.*ECONNREFUSED/s);
      await see(page, '#headline', /^Store lost$/);
      expect(await page.title()).toBe('(1) Resilience');
      expect(await offered()).toEqual(['Isolate']);

      await redis.start();
      await until(async () => {
        await clock.advance('1s');
        return !(await page.locator('#store').isVisible());
      });
      await see(page, '#headline', 'No problems');
      expect(await offered()).toEqual(['Isolate', 'Start chaos']);
    });
  });
});
