import { startShop } from '../../sample-app/src/shop.js';
import { sendVisitors } from '../../sample-app/src/visitors.js';
import { describeInBrowser, names, openPage, see } from './browser-support.js';

describeInBrowser("the shop's dashboard", () => {
  let shop;
  let url: string;
  let stopVisitors: () => void;

  beforeEach(async () => {
    shop = await startShop({ logger: ['fatal'] });
    url = await shop.getUrl();
    stopVisitors = sendVisitors(url);
  });

  afterEach(() => {
    stopVisitors();
    return shop.close();
  });

  const setCatalogue = async (mode: string) =>
    (await fetch(`${url}/upstreams/catalogue/${mode}`, { method: 'PUT' })).json();

  it('shows live charts, then the circuit of a killed dependency opening and recovering', async () => {
    const page = await openPage(`${url}/resilience#pipeline=catalogue`);
    const bars = (chart: string) => page.locator(`figure[aria-label=${chart}] path[d^=M]`);
    await bars('Calls').waitFor();
    await bars('Latency').first().waitFor();
    await see(page, '#methods', 'CatalogueService.product');
    expect(await page.locator('#strategies b').allTextContents()).toEqual([
      'retry',
      'circuitBreaker',
      'timeout',
    ]);
    expect(await bars('Refusals').count()).toBe(0);

    await setCatalogue('dead');
    await see(page, '#state', 'Circuit open');
    expect((await names(page))[0]).toBe('catalogue');
    await see(page, '#culprits a', /^catalogue$/);
    await see(page, '#events', 'OnCircuitOpened');
    await see(page, '[data-name="CatalogueService.related"]', 'Falling back');
    for (const chart of ['Failures', 'Retries', 'Refusals']) await bars(chart).waitFor();

    await setCatalogue('healthy');
    await see(page, '#events', 'OnCircuitClosed');
    await see(page, '#state', 'Healthy');
    await see(page, '#headline', 'No problems');
  });
});
