import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { Attempts } from '../../sample-app/src/checkout/attempts.js';
import { Orders } from '../../sample-app/src/checkout/orders.js';
import { Broker } from '../../sample-app/src/outbox/broker.js';
import { Outbox } from '../../sample-app/src/outbox/outbox.js';
import { PaymentsClient } from '../../sample-app/src/payments/payments.client.js';
import { startShop } from '../../sample-app/src/shop.js';
import { FakeCatalogue } from '../../sample-app/src/upstreams/fake-catalogue.js';
import { FakeBroker, FakeMail } from '../../sample-app/src/upstreams/fake-inboxes.js';
import { FakePayments } from '../../sample-app/src/upstreams/fake-payments.js';
import { succeeds, until } from '../support/until.js';
import { useEmbeddedDatabase } from './embedded.js';

const database = useEmbeddedDatabase();
let shop;
let alerts;

beforeEach(async () => {
  shop = await startShop({ logger: ['fatal'], database });
  alerts = jest.spyOn(Logger.prototype, 'error').mockImplementation(() => {});
});

afterEach(async () => {
  jest.restoreAllMocks();
  await shop.close();
});

const CALLS = {
  authorize: [PaymentsClient, 'authorize'],
  begin: [Attempts, 'begin'],
  commit: [Orders, 'place'],
  outbox: [Outbox, 'add'],
  fail: [Attempts, 'fail'],
  settle: [Attempts, 'settle'],
  event: [Broker, 'publish'],
  capture: [PaymentsClient, 'capture'],
  void: [PaymentsClient, 'void'],
};

/** At the service, because the pipeline of a named HTTP client lies below its caller. */
function breakMail(when, times) {
  const mail = shop.get(FakeMail);
  const real = mail.answer.bind(mail);
  jest.spyOn(mail, 'answer').mockImplementation((call) => {
    if (times-- <= 0) return real(call);
    if (when === 'after') real(call);
    return { status: 503, body: {} };
  });
}

function breakCall(name, when, times = Infinity) {
  if (name === 'email') return breakMail(when, times);
  const [token, method] = CALLS[name];
  const target = shop.get(token);
  const real = target[method].bind(target);
  jest.spyOn(target, method).mockImplementation(async (...args) => {
    if (times-- <= 0) return real(...args);
    if (when === 'after') await real(...args);
    throw new Error(`${name} broke`);
  });
}

async function checkout(productId = 'kettle', cartId: unknown = 'cart-1') {
  const response = await fetch(`${await shop.getUrl()}/checkout`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ productId, cartId }),
  });
  await response.arrayBuffer();
  return response.status;
}

const count = async (rows: string) => (await database.query(`select 1 from ${rows}`)).length;

const books = async () => ({
  payments: [...shop.get(FakePayments).ledger.values()].map(({ status }) => status),
  orders: await count('orders'),
  events: shop.get(FakeBroker).messages.size,
  shipments: await count('shipments'),
  emails: shop.get(FakeMail).messages.size,
});
const booksReach = (wanted) => until(succeeds(async () => expect(await books()).toEqual(wanted)));

const endLeases = () => database.query('update attempts set lease_until = now()');

/** Mends everything, and gives the books once recovery and the relay have nothing left to do. */
async function recovered() {
  jest.restoreAllMocks();
  await endLeases();
  await until(async () => (await count('attempts where not settled')) === 0);
  await until(async () => (await count('outbox where sent_at is null')) === 0);
  return books();
}

const SOLD = { payments: ['captured'], orders: 1, events: 1, shipments: 1, emails: 1 };
const UNSOLD = { payments: ['voided'], orders: 0, events: 0, shipments: 0, emails: 0 };
const held = (rest) => ({ ...rest, payments: ['authorized'] });

describe('the ledger', () => {
  it.each([
    ['authorize', 'before', 500, UNSOLD, UNSOLD],
    ['authorize', 'after', 500, UNSOLD, UNSOLD],
    ['commit', 'before', 500, UNSOLD, UNSOLD],
    ['outbox', 'after', 500, UNSOLD, UNSOLD],
    ['commit', 'after', 503, held(SOLD), SOLD],
    ['capture', 'before', 201, held(SOLD), SOLD],
    ['capture', 'after', 201, SOLD, SOLD],
    ['settle', 'before', 201, SOLD, SOLD],
    ['event', 'before', 201, { ...SOLD, events: 0, shipments: 0 }, SOLD],
    ['event', 'after', 201, SOLD, SOLD],
    ['email', 'before', 201, { ...SOLD, emails: 0 }, SOLD],
    ['email', 'after', 201, SOLD, SOLD],
  ])('balances when %s keeps failing %s its effect', async (name, when, status, during, after) => {
    breakCall(name, when);

    expect(await checkout()).toBe(status);
    await until(async () => (await count('outbox where tries = 0')) === 0);
    await booksReach(during);
    expect(await recovered()).toEqual(after);

    expect(await checkout()).toBe(201);
    const payments = after === SOLD ? ['captured'] : ['voided', 'captured'];
    expect(await recovered()).toEqual({ ...SOLD, payments });
  });

  describe.each(['before', 'after'])('with a failure %s the effect', (when) => {
    it.each(['authorize', 'commit', 'event', 'email', 'capture'])(
      'has one sale if %s recovers',
      async (name) => {
        breakCall(name, when, 1);

        expect(await checkout()).toBe(201);
        await booksReach(SOLD);
        expect(await count('outbox')).toBe(2);
      },
    );

    it('leaves the card alone if the attempt cannot be recorded', async () => {
      breakCall('begin', when);

      expect(await checkout()).toBe(503);
      expect(shop.get(FakePayments).calls).toBe(0);
    });

    it('keeps the hold until the database has confirmed that there is no order', async () => {
      breakCall('commit', 'before');
      breakCall('fail', when);

      expect(await checkout()).toBe(503);
      expect(await books()).toEqual(held(UNSOLD));
      expect(await recovered()).toEqual(UNSOLD);
    });

    it('keeps the cart, and somebody is told, for as long as the void fails too', async () => {
      breakCall('commit', 'before');
      breakCall('void', when);

      expect(await checkout()).toBe(503);
      await endLeases();
      await until(() => alerts.mock.calls.some(([line]) => /may still hold money/.test(line)));
      expect(await checkout()).toBe(409);
      expect(await recovered()).toEqual(UNSOLD);
    });
  });

  it('has one sale after a double click, or a change of mind', async () => {
    expect(await Promise.all([checkout(), checkout()])).toEqual([201, 201]);
    expect(await checkout('mug')).toBe(409);
    expect(await recovered()).toEqual(SOLD);
  });

  it("takes a cart's id as text", async () => {
    expect(await checkout('kettle', `'); -- "$1" \\ 🛒`)).toBe(201);
    expect(await recovered()).toEqual(SOLD);
  });

  it.each(['', 7, 'a\0', '\ud800', 'x'.repeat(201)])(
    'stays empty for the cart %j',
    async (cartId) => {
      expect(await checkout('kettle', cartId)).toBe(400);
      expect((await books()).payments).toEqual([]);
    },
  );

  it('is open to others after ids that are too long for the catalogue', async () => {
    for (let i = 0; i < 3; i++) expect(await checkout('x'.repeat(30_000), 'odd')).toBe(400);
    expect(await checkout('kettle', 'next')).toBe(201);
  });

  it('answers a repeated checkout while the catalogue is dead', async () => {
    expect(await checkout('kettle', 'again')).toBe(201);
    shop.get(FakeCatalogue).mode = 'dead';
    expect([await checkout('kettle', 'again'), (await books()).payments.length]).toEqual([201, 1]);
  });
});
