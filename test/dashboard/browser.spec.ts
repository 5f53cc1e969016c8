import { PipelineProvider, ResilienceModule } from 'nestjs-resilience-pipelines';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { closeAfterTest, testingModule } from '../support/nest.js';
import { confirm, describeInBrowser, names, openPage, press, see } from './browser-support.js';

const breaker = { circuitBreaker: { consecutiveFailures: 1, breakDuration: '10m' } };
const many = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`service-${at}`, breaker]));

async function serve({ pipelines = many(3), port = 0, fastify = false, ...options }: any = {}) {
  const guard = { allows: true, canActivate: () => guard.allows };
  const module = await testingModule({
    imports: [
      ResilienceModule.forRoot({ pipelines, chaos: { enabled: true } }),
      ResilienceDashboardModule.forRoot({ path: 'resilience', guard, ...options }),
    ],
  }).compile();
  const settings = { forceCloseConnections: true };
  const app = closeAfterTest(
    fastify
      ? module.createNestApplication(new FastifyAdapter(settings))
      : module.createNestApplication(settings),
  );
  await app.setGlobalPrefix('api').listen(port, '127.0.0.1');
  const pipeline = (name: string) => app.get(PipelineProvider).get(name);
  const fail = (name: string, message = 'down') =>
    expect(pipeline(name).execute(() => Promise.reject(new Error(message)))).rejects.toThrow();
  return { app, guard, pipeline, fail, url: `${await app.getUrl()}/api/resilience` };
}

const focused = (page) => page.locator(':focus .name').textContent();

describeInBrowser("the dashboard's page", () => {
  it.each([
    ['Express', false],
    ['Fastify', true],
  ])('isolates and closes a circuit on %s, once confirmed', async (_name, fastify) => {
    const { url, pipeline } = await serve({ fastify });
    const page = await openPage(url);

    await press(page, 'Isolate');
    await press(page, 'Cancel');
    await press(page, 'Isolate');
    await see(page, '#question', 'Isolate service-0?');
    expect(pipeline('service-0').circuitState).toBe('closed');
    await confirm(page);
    await see(page, '#state', 'Isolated');
    expect(pipeline('service-0').circuitState).toBe('isolated');

    await press(page, 'Close circuit');
    await confirm(page);
    await see(page, '#headline', 'No problems');
    expect(pipeline('service-0').circuitState).toBe('closed');
  });

  it('starts chaos with a rate and an expiry, and stops it', async () => {
    const { url, pipeline } = await serve({ pipelines: { search: { timeout: '5s' } } });
    const page = await openPage(url);

    await press(page, 'Start chaos');
    await page.getByLabel('Share of calls').fill('100');
    await page.getByLabel('Ends after').fill('300');
    await confirm(page);
    await see(page, '#story', /fault 100% for [45] min( \d+ s)? more/);
    await expect(pipeline('search').execute(() => 'ok')).rejects.toThrow();

    await press(page, 'Stop all chaos');
    await confirm(page);
    await see(page, '#all-chaos', 'Resume chaos');
    expect(await pipeline('search').execute(() => 'ok')).toBe('ok');
  });

  it('says why an action failed', async () => {
    const { url, guard, pipeline } = await serve();
    const page = await openPage(url);

    await press(page, 'Isolate');
    guard.allows = false;
    await confirm(page);

    await see(page, '#action-error', 'Forbidden resource (HTTP 403)');
    expect(pipeline('service-0').circuitState).toBe('closed');
  });

  it('has no controls when read-only', async () => {
    const page = await openPage((await serve({ readOnly: true })).url);

    await see(page, '#strategies', 'circuitBreaker');
    expect(await page.getByRole('button', { name: /isolate|close|chaos/i }).count()).toBe(0);
  });

  it('works by keyboard alone', async () => {
    const page = await openPage((await serve()).url);
    const type = async (...keys: string[]) => {
      for (const key of keys) await page.keyboard.press(key);
    };

    await type('/', 'ArrowDown', 'ArrowDown', 'Enter');
    await see(page, '#name', 'service-1');
    await type('Tab', 'Enter');
    await see(page, '#question', 'Isolate service-1?');
    await type('Tab', 'Enter');

    await see(page, '#state', 'Isolated');
    await see(page, '#isolate:focus', 'Isolate');
  });

  it('shows markup in names and messages as text', async () => {
    const name = '<i>"a" & b</i> #1';
    const { url, fail } = await serve({ pipelines: { [name]: breaker } });
    await fail(name, '<i>down</i>');
    const page = await openPage(url);

    await see(page, '#events', '<i>down</i>');
    await press(page, 'Isolate');

    await see(page, '#question', `Isolate ${name}?`);
    expect(await names(page)).toEqual([name]);
    expect(await page.locator('i').count()).toBe(0);
  });

  it('sorts and filters 500 pipelines, but moves none under the pointer', async () => {
    const { url, fail } = await serve({ pipelines: many(500) });
    const page = await openPage(url);
    await page.locator('.row').first().hover();

    await fail('service-499');
    await see(page, '#culprits', 'service-499');
    await page.locator('#held').waitFor();
    expect((await names(page)).indexOf('service-499')).toBe(499);

    await page.locator('h1').hover();
    await see(page, '#pipelines li:first-child', 'service-499');
    await page.getByLabel('Filter pipelines').fill('service-49 idle');
    expect(await names(page)).toHaveLength(10);
  });

  it('keeps the focus on a row whose place changes', async () => {
    const { url, fail } = await serve();
    const page = await openPage(url);
    await page.locator('.row').last().focus();

    await fail('service-2');
    await see(page, '#pipelines li:first-child', 'service-2');

    expect(await names(page)).toEqual(['service-2', 'service-0', 'service-1']);
    expect(await focused(page)).toBe('service-2');
  });

  it('fits a phone, where the list and a pipeline take turns', async () => {
    const name = 'AVeryLongName'.repeat(8);
    const { url, fail } = await serve({ pipelines: { [name]: breaker } });
    await fail(name, 'x'.repeat(200));
    const page = await openPage(url, { viewport: { width: 320, height: 640 }, hasTouch: true });
    const width = () => page.evaluate('document.documentElement.scrollWidth');
    expect(await width()).toBe(320);

    await page.locator('.row').tap();
    await see(page, '#events', 'OnCircuitOpened');
    expect(await width()).toBe(320);
    expect(await page.locator('.row').isVisible()).toBe(false);

    await press(page, '← All pipelines');
    expect(await focused(page)).toBe(name);
  });

  it('says that the connection is lost, and finds a restarted application', async () => {
    const { app, url } = await serve();
    const page = await openPage(url);

    await app.close();
    await see(page, '#lost', 'Connection lost');
    await serve({ pipelines: { other: breaker }, port: Number(new URL(url).port) });

    await see(page, '#connection', 'Live');
    expect(await names(page)).toEqual(['other']);
    expect(await page.locator('#lost').isVisible()).toBe(false);
  });
});
