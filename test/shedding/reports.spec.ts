import { Controller, Get } from '@nestjs/common';
import { ExpressAdapter } from '@nestjs/platform-express';
import { ResilienceDashboardModule } from 'nestjs-resilience-pipelines/dashboard';
import { ResilienceOtelModule } from 'nestjs-resilience-pipelines/otel';
import { Priority } from 'nestjs-resilience-pipelines/shedding';
import { describeInBrowser, openPage, see } from '../dashboard/browser-support.js';
import { anyone } from '../dashboard/server-support.js';
import { Reader } from '../otel/reader.js';
import { FakeClock } from '../support/clock.js';
import { ourLogs } from '../support/nest.js';
import { overload, serveShedding } from './support.js';

@Controller()
class Shop {
  @Get('feed') @Priority('low') feed() {}
  @Get('checkout') @Priority('critical') checkOut() {}
}

async function shedThree(imports = [], resilience = {}) {
  const given = { controllers: [Shop], imports, resilience };
  const served = await serveShedding(new ExpressAdapter(), given);
  overload();
  for (const path of ['/feed', '/feed', '/checkout']) await served.send(path);
  return served;
}

it('collapses the log of each priority by itself, so that a flood hides no critical request', async () => {
  const { send } = await shedThree([], { telemetry: { style: 'plain' } });
  await Promise.all(Array.from({ length: 50 }, () => send('/feed')));
  await send('/checkout');
  const lines = Object.groupBy(ourLogs(), ({ message }) => message);

  expect(Object.keys(lines)).toEqual([
    'A request of low priority to Shop.feed is refused, because the process is overloaded.',
    'A request of critical priority to Shop.checkOut is refused, because the process is overloaded.',
  ]);
  expect(ourLogs().length).toBeLessThan(15);
  expect(Object.values(lines)[1]).toHaveLength(2);
});

it('counts shed requests by priority', async () => {
  const reader = new Reader();
  await shedThree([ResilienceOtelModule.forRoot({ meterProvider: reader.provider })]);

  expect(await reader.series('resilience.requests.shed')).toEqual([
    { 'request.priority': 'low', 'shed.reason': 'queue-timeout', value: 2 },
    { 'request.priority': 'critical', 'shed.reason': 'queue-timeout', value: 1 },
  ]);
});

describeInBrowser('the dashboard of an overloaded process', () => {
  it('shows what is shed by priority, until the overload is over', async () => {
    const clock = new FakeClock();
    const dashboard = ResilienceDashboardModule.forRoot({ path: 'ops', guard: anyone });
    const { origin } = await shedThree([dashboard], { clock });
    const page = await openPage(`${origin}/ops`);

    await see(page, '#headline', 'Overloaded');
    expect(await page.locator('#shed[data-level="bad"] li').allTextContents()).toEqual([
      '1 request of critical priority',
      '2 requests of low priority',
    ]);
    await clock.advance('11s');
    await page.locator('#shed').waitFor({ state: 'hidden' });
  });
});
