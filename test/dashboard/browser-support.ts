import { jest } from '@jest/globals';
import { chromium, type Browser, type Page } from 'playwright-core';
import { needing } from '../support/needing.js';

const { paths, describe } = needing('chromium');
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

let browser: Browser;
let complaints: string[] = [];

/** Every test in it also fails on a script error, a breach of the CSP or a request to the outside. */
export function describeInBrowser(title: string, body: () => void) {
  jest.setTimeout(90_000);
  describe(title, () => {
    beforeAll(async () => {
      browser = await chromium.launch({ executablePath: paths.chromium, args: FLAGS });
    });
    afterEach(async () => {
      for (const context of browser.contexts()) await context.close();
      const heard = complaints;
      complaints = [];
      expect(heard).toEqual([]);
    });
    afterAll(() => browser.close());
    body();
  });
}

export async function openPage(url: string, options = {}): Promise<Page> {
  const context = await browser.newContext({ viewport: { width: 1360, height: 900 }, ...options });
  const page = await context.newPage();
  page.setDefaultTimeout(20_000);
  page.on('pageerror', (error) => complaints.push(String(error)));
  page.on('console', (message) => {
    if (/Content.Security.Policy/i.test(message.text())) complaints.push(message.text());
  });
  page.on('request', (request) => {
    if (!request.url().startsWith(url.replace(/\/?([?#].*)?$/, ''))) complaints.push(request.url());
  });
  await page.goto(url);
  await page.getByText('Live', { exact: true }).waitFor();
  return page;
}

export const see = (page: Page, selector: string, hasText: string | RegExp) =>
  page.locator(selector).filter({ hasText }).first().waitFor();

export const press = (page: Page, name: string) =>
  page.getByRole('button', { name, exact: true }).click();

export const confirm = (page: Page) => page.locator('#confirm').click();

export const names = (page: Page) => page.locator('.row .name').allTextContents();
