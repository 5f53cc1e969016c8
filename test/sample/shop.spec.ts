import { get } from 'node:http';
import { ResilienceEvents } from 'nestjs-resilience-pipelines';
import { resilientFetch } from 'nestjs-resilience-pipelines/http';
import { TEST_USER } from '../../sample-app/src/resilience/test-user.chaos.js';
import { startShop } from '../../sample-app/src/shop.js';
import { FakeCatalogue } from '../../sample-app/src/upstreams/fake-catalogue.js';
import { FakeMail } from '../../sample-app/src/upstreams/fake-inboxes.js';
import { FakePayments } from '../../sample-app/src/upstreams/fake-payments.js';
import { until } from '../support/until.js';
import { useEmbeddedDatabase } from './embedded.js';

const database = useEmbeddedDatabase();
let shop;
let url: string;
let catalogue: FakeCatalogue;
let payments: FakePayments;

beforeEach(async () => {
  shop = await startShop({ logger: ['fatal'], database });
  url = await shop.getUrl();
  catalogue = shop.get(FakeCatalogue);
  payments = shop.get(FakePayments);
});

afterEach(() => shop.close());

async function call(path: string, init?: RequestInit) {
  const response = await fetch(url + path, init);
  return { status: response.status, headers: response.headers, body: await response.json() };
}

const put = (path: string) => call(path, { method: 'PUT' });
const checkout = (productId: unknown, user = 'customer') =>
  call('/checkout', {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'x-user': user },
    body: JSON.stringify({ productId }),
  });

const receipts = async (condition: string) =>
  (await database.query(`select id from outbox where kind = 'receipt' and ${condition}`)).length;

async function statuses(count: number, send: () => Promise<{ status: number }>) {
  const seen: number[] = [];
  while (seen.length < count) seen.push((await send()).status);
  return seen;
}

describe('the catalogue routes', () => {
  it.each(['/products', '/products/kettle'])('hide a flaky service behind %s', async (path) => {
    await put('/upstreams/catalogue/flaky');

    expect(await statuses(4, () => call(path))).toEqual([200, 200, 200, 200]);
    expect(catalogue.calls).toBe(5);
  });

  it('let the flakiness through where there is no pipeline', async () => {
    await put('/upstreams/catalogue/flaky');

    expect(await statuses(3, () => call('/unprotected/products/kettle'))).toEqual([200, 200, 502]);
  });

  it('answer 404 for an unknown product without retrying', async () => {
    expect(await call('/products/sofa')).toMatchObject({ status: 404 });
    expect(catalogue.calls).toBe(1);
  });

  it('stop calling a dead service, with one breaker for decorator and provider', async () => {
    await put('/upstreams/catalogue/dead');
    expect(await statuses(2, () => call('/products/kettle'))).toEqual([502, 503]);

    const refused = await call('/products');

    expect(refused).toMatchObject({ status: 503, body: { code: 'CIRCUIT_OPEN' } });
    expect(refused.headers.get('retry-after')).toMatch(/^[12]$/);
    expect(catalogue.calls).toBe(5);
    expect((await call('/circuits')).body).toEqual({ catalogue: 'open', payments: 'closed' });
  });

  it('answer 504 when every attempt is too slow', async () => {
    await put('/upstreams/catalogue/slow');

    expect(await call('/products/kettle')).toMatchObject({
      status: 504,
      body: { code: 'TIMEOUT' },
    });
  });

  it.each(['slow', 'dead'])('do without related products when the service is %s', async (mode) => {
    await put(`/upstreams/catalogue/${mode}`);

    expect(await call('/products/kettle/related')).toMatchObject({ status: 200, body: [] });
  });
});

describe('checkout', () => {
  it("charges the product's price", async () => {
    const { status, body } = await checkout('kettle');

    expect(status).toBe(201);
    expect((await call(`/payments/${body.paymentId}`)).body.cents).toBe(body.product.cents);
  });

  it('charges once when an answer is lost and the charge is retried', async () => {
    await put('/upstreams/payments/flaky');

    expect(await statuses(3, () => checkout('mug'))).toEqual([201, 201, 201]);
    expect(payments.calls).toBe(8);
    expect(payments.ledger.size).toBe(3);
  });

  it('sends one receipt when the answer of the mail service is lost', async () => {
    await put('/upstreams/mail/flaky');

    expect(await statuses(3, () => checkout('mug'))).toEqual([201, 201, 201]);
    await until(async () => (await receipts('sent_at is not null')) === 3);
    expect(shop.get(FakeMail).calls).toBe(4);
    expect(shop.get(FakeMail).messages.size).toBe(3);
  });

  it("tries a dead mail service as often as the file says, in the client's pipeline alone", async () => {
    await put('/upstreams/mail/dead');

    expect(await checkout('mug')).toMatchObject({ status: 201 });
    // Postponed, as opposed to claimed for the 30 s of a lease.
    await until(() => receipts(`tries = 1 and due_at < now() + interval '2 s'`));
    expect(shop.get(FakeMail).calls).toBe(3);
  });

  it('is refused once look-ups have opened the breaker that they share with it', async () => {
    await put('/upstreams/payments/dead');
    await Promise.all(Array.from({ length: 10 }, () => call('/payments/1')));

    expect(await checkout('mug')).toMatchObject({ status: 503, body: { code: 'CIRCUIT_OPEN' } });
    // The card was never touched, so the cart is free at once.
    expect(await database.query('select state, settled from attempts')).toEqual([
      { state: 'failed', settled: true },
    ]);
  });

  it.each([
    [undefined, 400],
    [7, 400],
    ['sofa', 404],
  ])('charges nothing for the product %p', async (productId, status) => {
    expect(await checkout(productId)).toMatchObject({ status });
    expect(payments.calls).toBe(0);
  });
});

describe('propagation', () => {
  it("ends a slow call at the caller's deadline, which opens no circuit", async () => {
    await put('/upstreams/catalogue/slow');
    const hurried = () => call('/products/kettle', { headers: { 'x-timeout-ms': '100' } });

    expect(await statuses(6, hurried)).toEqual([504, 504, 504, 504, 504, 504]);
    expect(catalogue.calls).toBeLessThanOrEqual(6);
    expect((await call('/circuits')).body.catalogue).toBe('closed');
  });

  it('keeps a caller from repeating what the shop has retried', async () => {
    await put('/upstreams/catalogue/dead');
    const retryingFetch = resilientFetch({ retry: { maxRetryAttempts: 3, delay: 1 } });

    const response = await retryingFetch(`${url}/products/kettle`);

    expect(response.status).toBe(502);
    expect(response.headers.get('x-should-retry')).toBe('false');
    expect(catalogue.calls).toBe(4);
  });

  it("finishes a checkout that has begun, past its request's deadline", async () => {
    // Payments takes 2 s, so the first attempt times out after 1 s, and the second finds it well.
    await put('/upstreams/payments/slow');
    const answer = call('/checkout', {
      method: 'POST',
      headers: { 'content-type': 'application/json', 'x-timeout-ms': '900' },
      body: JSON.stringify({ productId: 'mug' }),
    });
    await until(() => payments.ledger.size);
    payments.mode = 'healthy';

    expect(await answer).toMatchObject({ status: 201 });
    expect([...payments.ledger.values()]).toMatchObject([{ status: 'captured' }]);
  });

  it('finishes a checkout whose customer has left, and sends its receipt', async () => {
    await put('/upstreams/payments/slow');
    const customer = new AbortController();
    const answer = call('/checkout', {
      method: 'POST',
      body: new URLSearchParams({ productId: 'mug' }),
      signal: customer.signal,
    });
    await until(() => payments.ledger.size);
    customer.abort();
    await expect(answer).rejects.toMatchObject({ name: 'AbortError' });
    payments.mode = 'healthy';

    await until(() => shop.get(FakeMail).messages.size);
    await until(() => [...payments.ledger.values()][0].status === 'captured');
  });
});

describe('chaos', () => {
  it('fails calls of the test user and of nobody else, also side by side', async () => {
    const users = [TEST_USER, 'customer', TEST_USER, 'customer'];

    const answers = await Promise.all(
      users.map((user) => call('/products/kettle/related', { headers: { 'x-user': user } })),
    );

    expect(answers.map(({ body }) => body.length)).toEqual([0, 2, 0, 2]);
  });

  it('delays payments of the test user and of nobody else', async () => {
    const events: string[] = [];
    shop.get(ResilienceEvents).events$.subscribe(({ name }) => events.push(name));

    await checkout('mug');
    expect(events).not.toContain('Chaos.OnLatency');

    expect(await checkout('mug', TEST_USER)).toMatchObject({ status: 201 });
    expect(events).toContain('Chaos.OnLatency');
  });
});

describe('the dashboard', () => {
  it.each([
    ['localhost:3000', 200],
    ['shop.example', 403],
  ])('answers a request for the host %s with %i', async (host, status) => {
    const response = await new Promise<any>((resolve, reject) =>
      get(`${url}/resilience`, { headers: { host } }, resolve).on('error', reject),
    );
    response.resume();

    expect(response.statusCode).toBe(status);
  });
});

describe('the switches', () => {
  it('report the mode and the calls of each service', async () => {
    await call('/products');
    await put('/upstreams/payments/slow');

    expect((await call('/upstreams')).body).toEqual([
      { name: 'catalogue', mode: 'healthy', calls: 1 },
      { name: 'payments', mode: 'slow', calls: 0 },
      { name: 'mail', mode: 'healthy', calls: 0 },
      { name: 'broker', mode: 'healthy', calls: 0 },
    ]);
  });

  it('name the choices when given an unknown service or mode', async () => {
    expect((await put('/upstreams/stock/dead')).body.message).toContain('catalogue, payments');
    expect((await put('/upstreams/payments/odd')).body.message).toContain('slow, flaky, dead');
  });
});
