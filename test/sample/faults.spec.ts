import { randomUUID } from 'node:crypto';
import { Test } from '@nestjs/testing';
import { exploreFaults, ResilienceTestingModule } from 'nestjs-resilience-pipelines/testing';
import { AppModule, CONFIG_FILE } from '../../sample-app/src/app.module.js';
import { CheckoutService } from '../../sample-app/src/checkout/checkout.service.js';
import { Recovery } from '../../sample-app/src/checkout/recovery.js';
import { Jobs } from '../../sample-app/src/database/jobs.js';
import { PaymentsClient } from '../../sample-app/src/payments/payments.client.js';
import { FakePayments } from '../../sample-app/src/upstreams/fake-payments.js';
import { useEmbeddedDatabase } from './embedded.js';

const database = useEmbeddedDatabase();
const kettle = { id: 'kettle', name: 'Kettle', cents: 2400 };

/** @param plant Puts a bug into the shop's client of the payment service. */
function checkout(plant = (_payments: any): unknown => {}) {
  let recover;
  return {
    async start() {
      await database.query('delete from orders');
      await database.query('delete from attempts');
      const imports = [
        AppModule.reading(CONFIG_FILE, { database }),
        ResilienceTestingModule.forRoot({ env: false }),
      ];
      const app = await Test.createTestingModule({ imports })
        // The check takes recovery's turns itself, and the outbox has no part in these invariants.
        .overrideProvider(Jobs)
        .useValue({ repeat: (name, turn) => name === Recovery.name && (recover = turn) })
        .compile();
      app.useLogger(false);
      app.get(Recovery).onApplicationBootstrap();
      plant(app.get(PaymentsClient));
      return app;
    },
    run: (app) => app.get(CheckoutService).checkout('cart', kettle),
    async check(app, outcome) {
      await database.query('update attempts set lease_until = now()');
      while (await recover());
      const statuses = [...app.get(FakePayments).ledger.values()].map(({ status }) => status);
      const charges = statuses.filter((status) => status === 'captured').length;
      const orders = (await database.query('select 1 from orders')).length;
      if (charges > 1) throw new Error('charged twice');
      if (statuses.includes('authorized')) throw new Error('a hold is left');
      if (orders !== charges) throw new Error(`${orders} orders for ${charges} charges`);
      if (outcome.ok && orders === 0) throw new Error('an order was promised');
    },
  };
}

function withoutKey(payments) {
  const [authorize, capture, cancel] = ['authorize', 'capture', 'void'].map((name) =>
    payments[name].bind(payments),
  );
  let key;
  payments.authorize = (cents, { signal }) =>
    authorize(cents, { signal, idempotencyKey: (key = randomUUID()) });
  payments.capture = (_, once) => capture(key, once);
  payments.void = (hold, once) => cancel(key ?? hold, once);
}

function withoutUndo(payments) {
  payments.void = async () => {};
}

function capturingBeforeCommit(payments) {
  const authorize = payments.authorize.bind(payments);
  payments.authorize = async (cents, once) => {
    await authorize(cents, once);
    return payments.capture(once.idempotencyKey, once);
  };
}

describe("the sample's checkout", () => {
  it('keeps its books through any two faults', async () => {
    const { runs, table } = await exploreFaults({ ...checkout(), maxFaults: 2 });
    expect(runs).toBeGreaterThan(80);
    expect(table.some(({ faults }) => /commit.*down.*undo.*lost-answer/.test(faults))).toBe(true);
  }, 180_000);

  it.each([
    [withoutKey, /authorize.*succeeded, answer lost; retried; check failed: a hold is left/],
    [withoutUndo, /commit.*check failed: a hold is left/],
    [capturingBeforeCommit, /commit.*check failed: 0 orders for 1 charges/],
  ])(
    'is caught %p',
    async (plant, story) => {
      await expect(exploreFaults(checkout(plant))).rejects.toThrow(story);
    },
    60_000,
  );
});
