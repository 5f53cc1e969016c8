import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { startShop } from '../shop.js';
import { FakeCatalogue } from '../upstreams/fake-catalogue.js';

/** Two callers of a shop that has `propagation` on: one with a deadline, one with retries. */
export async function showPropagation(): Promise<void> {
  const shop = await startShop({ logger: ['fatal'] });
  const url = `${await shop.getUrl()}/products/kettle`;
  const catalogue = shop.get(FakeCatalogue);

  async function report(send: () => Promise<Response>): Promise<void> {
    catalogue.calls = 0;
    const start = performance.now();
    const response = await send();
    await response.arrayBuffer();
    const ms = Math.round(performance.now() - start);
    console.log(`  ${response.status} after ${ms} ms, upstream calls: ${catalogue.calls}`);
  }

  console.log('\nOne deadline: the catalogue takes 2 s, and the caller sends x-timeout-ms: 300.');
  catalogue.mode = 'slow';
  await report(() => fetch(url, { headers: { 'x-timeout-ms': '300' } }));

  console.log('\nOne layer of retries: the catalogue is dead, and the shop makes 4 attempts.');
  console.log('Its caller would make 4 too, but is answered x-should-retry: false.');
  catalogue.mode = 'dead';
  const retryingFetch = resilientFetch({ retry: { maxRetryAttempts: 3, delay: '20ms' } });
  await report(() => retryingFetch(url));

  await shop.close();
}
