import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { ClientProxy } from '@nestjs/microservices';
import { Orders } from '../../sample-app/src/checkout/orders.js';
import { PaymentsClient } from '../../sample-app/src/payments/payments.client.js';
import { startShop } from '../../sample-app/src/shop.js';
import { FakeBroker, FakeMail } from '../../sample-app/src/upstreams/fake-inboxes.js';
import { FakePayments } from '../../sample-app/src/upstreams/fake-payments.js';

let shop;
let alerts;

beforeEach(async () => {
  shop = await startShop({ logger: ['fatal'] });
  alerts = jest.spyOn(Logger.prototype, 'error').mockImplementation(() => {});
});

afterEach(async () => {
  jest.restoreAllMocks();
  await shop.close();
});

const CALLS = {
  authorize: [PaymentsClient, 'authorize'],
  order: [Orders, 'save'],
  event: [ClientProxy, 'dispatchEvent'],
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
    if (times-- <= 0 || args[0].pattern === 'order.cancelled') return real(...args);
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

const books = () => ({
  payments: [...shop.get(FakePayments).ledger.values()].map(({ status }) => status),
  orders: shop.get(Orders).list().length,
  events: [...shop.get(FakeBroker).messages.values()].map(({ pattern }) => pattern),
  emails: shop.get(FakeMail).messages.size,
});
const attention = () =>
  alerts.mock.calls.flatMap(([entry]) => entry?.failures ?? []).map((f) => `${f.phase} ${f.step}`);

const SOLD = { payments: ['captured'], orders: 1, events: ['order.placed'], emails: 1 };
const UNSOLD = { payments: ['voided'], orders: 0, events: [], emails: 0 };

describe('the ledger', () => {
  it.each([
    ['authorize', 'before', 500, UNSOLD, []],
    ['authorize', 'after', 500, UNSOLD, []],
    ['order', 'before', 500, UNSOLD, []],
    ['order', 'after', 500, UNSOLD, []],
    ['event', 'before', 500, { ...UNSOLD, events: ['order.cancelled'] }, []],
    ['event', 'after', 500, { ...UNSOLD, events: ['order.placed', 'order.cancelled'] }, []],
    ['email', 'before', 201, { ...SOLD, emails: 0 }, []],
    ['email', 'after', 201, SOLD, []],
    ['capture', 'before', 201, { ...SOLD, payments: ['authorized'] }, ['confirm authorize']],
    ['capture', 'after', 201, SOLD, ['confirm authorize']],
  ])('balances when %s keeps failing %s its effect', async (name, when, status, after, paged) => {
    breakCall(name, when);

    expect(await checkout()).toBe(status);
    expect(books()).toEqual(after);
    expect(attention()).toEqual(paged);

    jest.restoreAllMocks();
    expect(await checkout()).toBe(status === 201 ? 201 : 409);
    expect(books()).toEqual(after);
  });

  describe.each(['before', 'after'])('with a failure %s the effect', (when) => {
    it.each(['authorize', 'event', 'email', 'capture'])(
      'has one sale if %s recovers',
      async (name) => {
        breakCall(name, when, 1);

        expect(await checkout()).toBe(201);
        expect(books()).toEqual(SOLD);
      },
    );

    it('has no charge, and somebody is told, if the void fails too', async () => {
      breakCall('order', 'after');
      breakCall('void', when);

      expect(await checkout()).toBe(500);
      expect(books()).toEqual({
        ...UNSOLD,
        payments: [when === 'after' ? 'voided' : 'authorized'],
      });
      expect(attention()).toEqual(['undo authorize']);
    });
  });

  it('has one sale after a double click, or a change of mind', async () => {
    expect(await Promise.all([checkout(), checkout()])).toEqual([201, 201]);
    expect(await checkout('mug')).toBe(409);
    expect(books()).toEqual(SOLD);
  });

  it.each(['', 7])('stays empty for the cart %p', async (cartId) => {
    expect(await checkout('kettle', cartId)).toBe(400);
    expect(books().payments).toEqual([]);
  });
});
