import fs from 'node:fs';
import path from 'node:path';
import { chromium } from 'playwright-core';
import { useCommand } from '../cli/terminal.js';
import { needing } from '../support/needing.js';

const { paths, describe } = needing('chromium');
const { folder, write, run } = useCommand();

describe('the report of ten pipelines, in a browser', () => {
  let browser, html;
  beforeAll(async () => {
    const names = Array.from({ length: 10 }, (_, index) => `a-pipeline-with-a-long-name-${index}`);
    const lines = names.map((name) => `  ${name}: { bulkhead: true, fallback: { value: 0 } }`);
    const page = path.join(folder, 'report.html');
    await run([
      'simulate',
      write('r.yaml', `pipelines:\n${lines.join('\n')}`),
      '--rate',
      '2',
      '--html',
      page,
    ]);
    html = fs.readFileSync(page, 'utf8');
    browser = await chromium.launch({ executablePath: paths.chromium, args: ['--disable-gpu'] });
  }, 120_000);
  afterAll(() => browser.close());

  async function open(width, options = {}) {
    const page = await browser.newPage({ viewport: { width, height: 700 }, ...options });
    await page.setContent(html);
    return page;
  }
  const lines = (page) =>
    page
      .locator('.chart')
      .first()
      .locator('g')
      .evaluateAll((all) =>
        all.map((it) => ({
          name: it.textContent,
          colour: getComputedStyle(it.firstChild).stroke,
          isFaded: getComputedStyle(it).opacity !== '1',
        })),
      );

  it('gives each a colour of its own, and singles one out', async () => {
    const page = await open(1300);
    const shown = async () => (await lines(page)).flatMap((it) => (it.isFaded ? [] : it.name));
    expect(new Set((await lines(page)).map(({ colour }) => colour)).size).toBe(11);

    await page.locator('nav').getByText('name-7').click();
    expect(await shown()).toEqual(['(no protection)', 'a-pipeline-with-a-long-name-7']);
    await page.getByText('All pipelines').click();
    expect(await shown()).toHaveLength(11);
  });

  it('keeps its legend to one line of a phone', async () => {
    const page = await open(375);
    expect((await page.locator('nav').boundingBox()).height).toBeLessThan(70);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(375);
  });

  it('prints each scenario on one light page, with no column cut off', async () => {
    // As wide as A4 is inside its margins.
    const page = await open(703, { colorScheme: 'dark' });
    const light = await lines(await open(1300));
    await page.emulateMedia({ media: 'print' });

    expect(await lines(page)).toEqual(light);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(703);
    const pdf = (await page.pdf({ format: 'A4' })).toString('latin1');
    // Seven scenarios, after the overview and before the assumptions.
    expect(pdf.match(/\/Type \/Page\b/g)).toHaveLength(9);
  });
});
