import { ResilienceControl } from 'nestjs-resilience-pipelines';
import { startShop } from '../../sample-app/src/shop.js';
import { describeWithRedis, useRedis } from '../support/redis.js';
import { succeeds, until } from '../support/until.js';

describeWithRedis('two shops on one Redis', () => {
  const redis = useRedis();
  const shops = [];
  afterEach(() => Promise.all(shops.splice(0).map((shop) => shop.close())));

  async function open() {
    const shop = await startShop({ logger: ['fatal'], redisUrl: redis.url });
    shops.push(shop);
    const url = await shop.getUrl();
    const request = (path, init?) => fetch(url + path, init);
    const circuits = async (): Promise<any> => (await request('/circuits')).json();
    return { control: shop.get(ResilienceControl), request, circuits };
  }

  it('open the circuit of the one that has seen no failure', async () => {
    const [a, b] = [await open(), await open()];
    await a.request('/upstreams/catalogue/dead', { method: 'PUT' });
    await until(async () => {
      await a.request('/products/kettle');
      return (await b.circuits()).catalogue === 'open';
    });
  }, 30_000);

  it('share an isolation, and close their connections', async () => {
    const [a, b] = [await open(), await open()];
    await until(succeeds(() => a.control.isolate('catalogue')));
    await until(async () => (await b.request('/products/kettle')).status === 503);

    await Promise.all(shops.splice(0).map((shop) => shop.close()));
    await until(async () => (await redis.admin.info('clients')).includes('connected_clients:1\r'));
  }, 30_000);
});
