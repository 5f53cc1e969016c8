import fs from 'node:fs';
import path from 'node:path';
import { PipelineProvider, ResilienceEvents } from 'nestjs-resilience-pipelines';
import { CONFIG_FILE, startShop } from '../../sample-app/src/shop.js';
import { FakeCatalogue } from '../../sample-app/src/upstreams/fake-catalogue.js';
import { temporaryFolder } from '../package/workspace.js';
import { until } from '../support/until.js';

const ORIGINAL = fs.readFileSync(CONFIG_FILE, 'utf8');

let folder: string;
let configFile: string;
let shop;

beforeEach(async () => {
  folder = temporaryFolder();
  configFile = path.join(folder, 'resilience.yaml');
  fs.writeFileSync(configFile, ORIGINAL.replace('timeout: 500ms', 'timeout: 10s'));
  shop = await startShop({ logger: ['fatal'], configFile });
});

afterEach(async () => {
  await shop.close();
  fs.rmSync(folder, { recursive: true });
});

const optionsOf = (name: string, kind: string) =>
  shop
    .get(PipelineProvider)
    .get(name)
    .describe()
    .strategies.find((strategy) => strategy.kind === kind)?.options;

/** Clients that each send their next request as soon as the last is answered. */
function startTraffic(url: string) {
  const answers: string[] = [];
  let running = true;
  const clients = Array.from({ length: 8 }, async () => {
    while (running) {
      const answer = fetch(url).then(async (reply) => `${reply.status} ${(await reply.json()).id}`);
      answers.push(await answer.catch(String));
    }
  });
  return {
    answers,
    async more(count = 50) {
      const target = answers.length + count;
      await until(() => answers.length >= target);
    },
    async stop() {
      running = false;
      await Promise.all(clients);
    },
  };
}

describe("the shop's resilience.yaml", () => {
  it('is edited, broken and mended under traffic, and no request is lost', async () => {
    const events: string[] = [];
    shop.get(ResilienceEvents).events$.subscribe(({ name }) => events.push(name));
    const catalogue = shop.get(FakeCatalogue);
    const edit = (lines: string) => ORIGINAL.replace('timeout: 500ms', lines);
    const traffic = startTraffic(`${await shop.getUrl()}/products/kettle`);

    try {
      await traffic.more();

      // Fewer slots than clients, so the next reload finds calls in the queue.
      fs.writeFileSync(
        configFile,
        edit('timeout: 11s\n    bulkhead: { permitLimit: 2, queueLimit: 20 }'),
      );
      await until(() => optionsOf('catalogue', 'timeout').timeout === 11_000);
      await traffic.more();

      expect(events).not.toContain('ReloadFailed');
      fs.writeFileSync(configFile, edit('timeout: 1ms\n    bulkhead: { permitLimit: few }'));
      await until(() => events.includes('ReloadFailed'));
      await traffic.more();
      expect(optionsOf('catalogue', 'timeout').timeout).toBe(11_000);
      expect(optionsOf('catalogue', 'bulkhead').permitLimit).toBe(2);

      // As an editor saves: aside, and then by rename.
      fs.writeFileSync(`${configFile}~`, edit('timeout: 12s'));
      fs.renameSync(`${configFile}~`, configFile);
      await until(() => optionsOf('catalogue', 'timeout').timeout === 12_000);
      await traffic.more();
      expect(optionsOf('catalogue', 'bulkhead')).toBeUndefined();
    } finally {
      await traffic.stop();
    }

    expect([...new Set(traffic.answers)]).toEqual(['200 kettle']);
    expect(catalogue.calls).toBe(traffic.answers.length);
  });

  it('changes what a client sees', async () => {
    const url = `${await shop.getUrl()}/products/kettle`;
    shop.get(FakeCatalogue).mode = 'dead';
    const before = await fetch(url);
    await before.arrayBuffer();

    fs.writeFileSync(
      configFile,
      ORIGINAL.replace('timeout: 500ms', 'fallback: { value: { id: unknown } }'),
    );
    await until(() => optionsOf('catalogue', 'fallback') !== undefined);

    expect(before.status).toBe(502);
    expect(await (await fetch(url)).json()).toEqual({ id: 'unknown' });
  });

  it('is laid over the functions in code', () => {
    expect(optionsOf('payments', 'circuitBreaker')).toMatchObject({
      minimumThroughput: 10,
      onOpened: expect.anything(),
    });
  });
});
