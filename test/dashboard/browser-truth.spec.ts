import { ForbiddenException, NotFoundException } from '@nestjs/common';
import {
  CircuitBreaker,
  PipelineProvider,
  ResilienceControl,
  Resilient,
  Retry,
} from 'nestjs-resilience-pipelines';
import { hang } from '../support/calls.js';
import { ourLogs, start, tripAtOnce } from '../support/nest.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { redisStore } from '../support/stores.js';
import { until } from '../support/until.js';
import { confirm, describeInBrowser, openPage, press, see } from './browser-support.js';
import { fail, serveDashboard } from './server-support.js';

const always = { injectionRate: 1, fault: true };

/** The page gets a frame only when the test moves the clock. */
async function open(given = {}, selected = 'payments') {
  const served = await serveDashboard(undefined, given);
  const page = await openPage(`${served.origin}/ops#pipeline=${selected}`);
  return { ...served, page, control: served.app.get(ResilienceControl) };
}

const setHidden = (page, hidden) =>
  page.evaluate((value) => {
    Object.defineProperty(document, 'hidden', { value, configurable: true });
    document.dispatchEvent(new Event('visibilitychange'));
  }, hidden);

describeInBrowser('what the page tells an operator', () => {
  it('shows calls that hang while others succeed', async () => {
    const { page, pipeline, clock } = await open();
    const caller = new AbortController();
    const pass = async (seconds, hanging) => {
      for (let i = 0; i < hanging; i++) void pipeline().executeOutcome(hang, caller);
      for (let i = 0; i < seconds; i++) {
        await pipeline().execute(() => 'ok');
        await clock.advance('1s');
      }
    };
    await pass(10, 1);
    await see(page, '#state', 'Overdue');
    await pass(10, 9);
    await see(page, '#state', 'Stuck');
    await see(page, '#trouble', '10 calls are overdue');
    await see(page, '#headline', '1 pipeline needs attention');
    caller.abort();
  });

  it('shows client errors, and flags a pipeline that is denied', async () => {
    const { page, pipeline, clock } = await open();
    const calls = async (count, work) => {
      for (let i = 0; i < count; i++) await pipeline().executeOutcome(work);
    };
    await calls(71, () => 'ok');
    await calls(29, () => Promise.reject(new NotFoundException()));
    await clock.advance('1s');
    await see(page, '#story', '29% client errors');
    await see(page, '#client-error', 'Not Found');
    await see(page, '#headline', 'No problems');

    await clock.advance('10s');
    await calls(10, () => new Response(null, { status: 401 }));
    await clock.advance('1s');
    await see(page, '#state', 'Denied');
    await see(page, '#client-error', /A key may have expired.*HTTP 401 Unauthorized/s);
    await see(page, '#headline', '1 pipeline needs attention');
  });

  it('does not call a pipeline healthy while most of its callers give up', async () => {
    const { page, pipeline, clock } = await open();
    await pipeline().execute(() => 'ok');
    for (let i = 0; i < 3; i++)
      await pipeline().executeOutcome(hang, { signal: AbortSignal.abort() });
    await clock.advance('1s');
    await see(page, '#state', 'Callers give up');
    await see(page, '#story', '75% given up');
  });

  it('ends one experiment, and counts the callers that gave up in it', async () => {
    const { page, pipeline, clock, control } = await open();
    await control.setChaos('payments', { latency: '10s', injectionRate: 1 }, { duration: '1m' });
    const caller = new AbortController();
    void pipeline().executeOutcome(() => 'ok', caller);
    await clock.advance('1s');
    caller.abort();

    await press(page, 'End chaos');
    await confirm(page);
    await see(page, '#experiment', /Chaos was stopped.*0%.*1 caller gave up/s);
    expect(await page.locator('#end-chaos').isVisible()).toBe(false);
    expect(await page.locator('#all-chaos').textContent()).toBe('Stop all chaos');
  });

  describe('of a method that borrows', () => {
    class Shop {
      @Retry('payments') @CircuitBreaker('payments') @Resilient({ timeout: '9s' }) async payment() {
        return fail();
      }
      @Resilient('payments') async checkout() {}
    }
    const retry = { maxRetryAttempts: 1, delay: 0 };
    const given = {
      resilience: { pipelines: { payments: { retry, circuitBreaker: tripAtOnce } } },
      providers: [Shop],
    };

    it('counts its retries and refusals, and names what shares its circuit', async () => {
      const { page, app, clock } = await open(given, 'Shop.payment');
      await app
        .get(Shop)
        .payment()
        .catch(() => {});
      await clock.advance('1s');
      await see(page, '#story', '1 refused · 1 retry');

      await press(page, 'Isolate');
      await see(page, '#reach', 'refused too');
      expect(await page.locator('#reach code').allTextContents()).toEqual([
        'payments',
        'Shop.checkout',
      ]);
    });

    it("says that the lender's chaos does not reach it", async () => {
      const { page } = await open(given);
      await press(page, 'Start chaos');
      await see(page, '#reach', /also reaches.*Shop\.checkout.*does not reach.*Shop\.payment/s);
      await confirm(page);
      await see(page, '#without-chaos', /does not reach.*: Shop\.payment$/);
      expect(ourLogs().map(({ message }) => message)).toContainEqual(
        expect.stringMatching(
          /^Chaos for 'payments' is set, but it will not affect .*Shop\.payment$/,
        ),
      );
    });
  });

  it('lets go of its stream while it is hidden, so that six other tabs can act', async () => {
    const { page, origin } = await open();
    const tabs = [page];
    while (tabs.length < 7) {
      await setHidden(tabs.at(-1), true);
      tabs.push(await page.context().newPage());
      await tabs.at(-1).goto(`${origin}/ops#pipeline=payments`);
      await see(tabs.at(-1), '#connection', 'Live');
    }
    await press(tabs[6], 'Isolate');
    await confirm(tabs[6]);
    await see(tabs[6], '#state', 'Isolated');
    expect([await page.title(), await page.locator('#headline').textContent()]).toEqual([
      '(paused) Resilience',
      'State unknown',
    ]);

    await setHidden(page, false);
    await see(page, '#state', 'Isolated');
    await see(page, '#connection', 'Live');
  });

  it('passes the guard again within a minute, and goes offline once that refuses', async () => {
    let [isAllowed, streams] = [true, 0];
    const canActivate = (context) => {
      if (context.getHandler().name === 'stream') streams++;
      if (!isAllowed) throw new ForbiddenException();
      return true;
    };
    const { page, clock } = await open({ dashboard: { guard: { canActivate } } });
    await page.evaluate(() => {
      const lost = document.querySelector('#lost');
      new MutationObserver(() => (window.wasLost ||= !lost.hidden)).observe(lost, {
        attributes: true,
      });
    });
    const renewed = page.waitForResponse('**/stream');
    await clock.advance('59s');
    await renewed;
    expect([streams, await page.evaluate(() => window.wasLost)]).toEqual([2, false]);

    isAllowed = false;
    const refused = page.waitForResponse(
      (it) => it.url().endsWith('stream') && it.status() === 403,
    );
    await clock.advance('59s');
    await refused;
    await see(page, '#connection', 'Offline');
  });

  it('shows where long names differ, and says that a linked pipeline is unknown', async () => {
    const names = ['Order', 'Cart', 'Wishlist'].map(
      (it) => `InventoryReservationService.reserveStockFor${it}`,
    );
    const pipelines = Object.fromEntries(names.map((name) => [name, {}]));
    const { page } = await open({ resilience: { pipelines } }, '<b>gone');
    await see(page, '#unknown', 'no pipeline named “<b>gone”');

    const whole = await page
      .locator('.row .name > span:last-child')
      .evaluateAll((all) =>
        all.filter((it) => it.scrollWidth <= it.clientWidth).map((it) => it.textContent),
      );
    expect(whole).toEqual([
      '.reserveStockForCart',
      '.reserveStockForOrder',
      '.reserveStockForWishlist',
    ]);
    await page.locator('.row').first().click();
    await page.locator('#unknown').waitFor({ state: 'hidden' });
  });

  it('says in words that a delay may be an hour at most', async () => {
    const { page } = await open();
    await press(page, 'Start chaos');
    await page.locator('#kind').selectOption('latency');
    const delay = page.locator('#latency');
    await delay.fill('3600001');
    expect(await delay.evaluate((it) => it.validationMessage)).toBe('This may be an hour at most.');
    await delay.fill('3600000');
    await confirm(page);
    await see(page, '#state', 'Chaos');
  });

  it('names no next probe under a circuit that it shows as half-open', async () => {
    const { page, pipeline, clock } = await open();
    await pipeline().executeOutcome(fail);
    await clock.advance('29s');
    await see(page, '#trips', 'next probe in 1 s');
    // The probe fails between a frame and the details that the page then fetches.
    await page.route('**/detail*', async (route) => {
      await pipeline().executeOutcome(fail);
      await route.continue();
    });
    const fetched = page.waitForResponse('**/detail*');
    await clock.advance('1s');
    expect((await (await fetched).json()).trips).toMatchObject([{ state: 'open' }]);
    await see(page, '#latest-error', 'just now');

    await see(page, '#state', 'Half-open');
    expect(await page.locator('#trips').textContent()).toMatch(/^Half-open(?!.*next probe)/);
  });

  describeWithRedis('while the store is away', () => {
    const redis = useRedis();
    const pipelines = { payments: { circuitBreaker: tripAtOnce }, search: { chaos: always } };

    it.each([
      ['Isolate', 'payments is isolated', (get) => get('payments').circuitState === 'isolated'],
      [
        'Stop all chaos',
        'Chaos is stopped',
        async (get) => (await get('search').executeOutcome(() => 1)).ok,
      ],
    ])('shows that "%s" holds only here, and lets it be repeated', async (button, text, holds) => {
      const options = () => ({
        pipelines,
        chaos: { enabled: true },
        store: redisStore(redis, { prefix: button, timeout: '1s' }),
      });
      const other = (await start(options())).get(PipelineProvider);
      const holdsThere = () => holds((name) => other.get(name));
      const { page, clock } = await open({ resilience: options() });
      await redis.kill();
      await press(page, button);
      await confirm(page);
      await see(page, '#action-error', 'this replica only');
      await press(page, 'Cancel');

      await redis.start();
      await until(async () => {
        await clock.advance('1s');
        // No longer behind "Store lost".
        return (await page.locator('#headline').textContent()).startsWith(
          'A control holds only here',
        );
      });
      await see(page, '#local', `${text} on this replica only`);
      expect(await holdsThere()).toBe(false);

      await press(page, button);
      await confirm(page);
      await until(holdsThere);
      await page.locator('#local').waitFor({ state: 'hidden' });
    });
  });
});
