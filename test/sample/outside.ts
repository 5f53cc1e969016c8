import { setTimeout as sleep } from 'node:timers/promises';
import { FakeMail } from '../../sample-app/src/upstreams/fake-inboxes.js';
import { FakePayments } from '../../sample-app/src/upstreams/fake-payments.js';
import type { Call } from '../../sample-app/src/upstreams/fake-service.js';
import type { ShopProcess } from './shop-process.js';
import { Tripwire } from './tripwire.js';

/** The fake would forgive a second capture under a new key. A real service might not. */
class StrictPayments extends FakePayments {
  /** For each hold, the different calls that tried to settle it. */
  readonly settlements = new Map<string, Set<string>>();

  protected override answer(call: Call) {
    const hold = (call.body as { authorization?: string })?.authorization;
    if (hold) {
      const calls = this.settlements.get(hold) ?? new Set();
      this.settlements.set(hold, calls.add(`${call.route} ${call.headers['idempotency-key']}`));
    }
    return super.answer(call);
  }
}

/** The services that outlive a shop, for the enclosing `describe`, and the checks of their books. */
export function useOutside() {
  const [payments, mail, wire] = [new StrictPayments(), new FakeMail(), new Tripwire()];
  const env: Record<string, string> = {};

  beforeAll(async () => {
    env.PAYMENTS_URL = await wire.across((await payments.listen()).url);
    env.MAIL_URL = await wire.across((await mail.listen()).url);
  });
  afterAll(async () => {
    wire.close();
    await Promise.all([payments.onApplicationShutdown(), mail.onApplicationShutdown()]);
  });

  const paymentIds = (wanted: string) =>
    [...payments.ledger.values()].filter(({ status }) => status === wanted).map(({ id }) => id);
  const sorted = (rows: any[], field: string) => rows.map((row) => row[field]).sort();

  async function audit(shop: ShopProcess) {
    const orders = await shop.get('/orders');
    const carts = sorted(orders, 'cartId');
    const found = {
      held: paymentIds('authorized'),
      charged: paymentIds('captured').sort(),
      shipped: sorted(await shop.get('/shipments'), 'cartId'),
      receipts: sorted([...mail.messages.values()], 'cartId'),
      settledTwice: [...payments.settlements.values()].filter(({ size }) => size > 1),
    };
    const charged = sorted(orders, 'paymentId');
    const wanted = { held: [], charged, shipped: carts, receipts: carts, settledTwice: [] };
    return { carts, found, wanted };
  }

  /** Waits until the books balance, and gives the carts that were sold. */
  async function balanced(shop: ShopProcess): Promise<string[]> {
    for (const end = Date.now() + 15_000; ; await sleep(40)) {
      const { carts, found, wanted } = await audit(shop);
      if (JSON.stringify(found) !== JSON.stringify(wanted) && Date.now() < end) continue;
      expect(found).toEqual(wanted);
      return carts;
    }
  }

  return { env, wire, payments, paymentIds, balanced };
}
