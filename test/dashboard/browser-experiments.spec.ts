import { Injectable } from '@nestjs/common';
import { Chaos, Timeout } from 'nestjs-resilience-pipelines';
import { confirm, describeInBrowser, openPage, press, see } from './browser-support.js';
import { serveDashboard } from './server-support.js';

describeInBrowser("the dashboard's chaos experiments", () => {
  const chaos = { enabled: true };

  it('starts chaos in a builder pipeline that aborts itself, and shows the result', async () => {
    const pipelines = { payments: (it) => it.addTimeout('5s') };
    const { origin, pipeline, clock } = await serveDashboard(undefined, {
      resilience: { pipelines, chaos },
    });
    const calls = async (count) => {
      while (count-- > 0) await pipeline().executeOutcome(() => 'ok');
      await clock.advance('1s');
    };
    await calls(7);
    const page = await openPage(`${origin}/ops`);

    await press(page, 'Start chaos');
    await page.getByLabel('Share of calls').fill('100');
    await page.getByLabel('Abort at').fill('25');
    await page.getByLabel('Judge by').fill('5');
    await confirm(page);
    await see(page, '#story', 'unless 25% of calls fail');

    await calls(20);
    await see(page, '#experiment-title', 'Chaos aborted itself');
    await see(page, '#experiment-figures', /^Before7100%.*During50%/);
    await see(page, '#events', 'aborted, success 100% → 0%');
  });

  it('offers no chaos to a method that borrows it', async () => {
    @Injectable()
    class Shop {
      @Chaos('payments') @Timeout('1s') async buy() {}
    }
    const pipelines = { payments: { chaos: { fault: true } } };
    const { origin } = await serveDashboard(undefined, {
      resilience: { pipelines, chaos },
      providers: [Shop],
    });
    const page = await openPage(`${origin}/ops`);
    for (const [name, offered] of [
      ['payments', true],
      ['Shop.buy', false],
    ] as const) {
      await page.locator(`[data-name="${name}"]`).click();
      await see(page, '#name', name);
      expect(await page.locator('#start-chaos').isVisible()).toBe(offered);
    }
  });
});
