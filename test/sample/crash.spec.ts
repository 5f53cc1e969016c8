import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { jest } from '@jest/globals';
import { temporaryFolder } from '../support/folder.js';
import { describeWithPostgres, usePostgres } from '../support/postgres.js';
import { describeWithRabbitMq, useRabbitMq } from '../support/rabbitmq.js';
import { until } from '../support/until.js';
import { useOutside } from './outside.js';
import { type ShopProcess, useShopProcesses } from './shop-process.js';
import type { When } from './tripwire.js';

jest.setTimeout(120_000);

/** What each step looks like on the wire. */
const STEPS = {
  record: /insert into attempts/,
  authorize: /POST \/authorize/,
  write: /insert into outbox/,
  commit: /commit\0/,
  capture: /POST \/capture/,
  settle: /set settled = true/,
  publish: /order\.placed/,
  email: /POST \/messages/,
  consume: /insert into shipments/,
  fail: /set state = 'failed'/,
  void: /POST \/void/,
};
type Step = keyof typeof STEPS;

const shops = useShopProcesses();
let carts = 0;
let cart: string;
beforeEach(() => void (cart = `cart-${++carts}`));

describe('a shop on the embedded database', () => {
  const { env, wire, balanced } = useOutside();
  let folder: string;
  let shop: ShopProcess;
  const start = () => shops.start({ ...env, DATA_DIR: folder, LEASE_MS: '3000' });

  beforeAll(async () => {
    folder = temporaryFolder();
    shop = await start();
  });
  afterAll(async () => {
    await shops.killAll();
    fs.rmSync(folder, { recursive: true });
  });

  it.each<[When, Step, boolean]>([
    ['after', 'authorize', false],
    ['before', 'capture', true],
  ])('recovers from a kill %s %s', async (when, step, sold) => {
    const caught = wire.catch(when, STEPS[step]);
    void shop.buy(cart);
    await caught;
    await shop.kill();
    shop = await start();

    expect((await balanced(shop)).includes(cart)).toBe(sold);
    await until(async () => (await shop.buy(cart)) === 201);
    expect(await balanced(shop)).toContain(cart);
  });
});

describeWithPostgres('a shop on PostgreSQL', () => {
  describeWithRabbitMq('and RabbitMQ', () => {
    const postgres = usePostgres();
    const rabbit = useRabbitMq();
    const { env, wire, payments, paymentIds, balanced } = useOutside();
    let shop: ShopProcess;

    // Leases end when a test says so, however slow the machine is.
    const start = () => shops.start({ ...env, LEASE_MS: '600000' });
    const count = async (rows: string) => (await postgres.query(`select 1 from ${rows}`)).length;
    const unsent = () => count('outbox where sent_at is null');
    const endLeases = () =>
      postgres.query(`
        update attempts set lease_until = now() where not settled and lease_until > now();
        update outbox set due_at = now() where sent_at is null and due_at > now()`);

    /** Lets recovery run to its end, checks all the books, and gives the carts that were sold. */
    async function recover(): Promise<string[]> {
      await until(async () => {
        await endLeases();
        await sleep(40);
        return (await count('attempts where not settled')) + (await unsent()) === 0;
      }, 30_000);
      await until(async () => (await rabbit.waitingIn('shipping')) === 0);
      return balanced(shop);
    }

    /** Starts a checkout, and resolves when it has reached the step. */
    async function buyUntil(when: When, step: Step) {
      const caught = wire.catch(when, STEPS[step]);
      const answer = shop.buy(cart);
      return { answer, ...(await caught) };
    }

    /** Buying again must sell a cart that failed, and must not sell one twice. */
    async function expectRecovery(sold: boolean, ids = [cart]) {
      const among = (all: string[]) => ids.filter((id) => all.includes(id));
      expect(among(await recover())).toEqual(sold ? ids : []);
      for (const id of ids) expect(await shop.buy(id)).toBe(201);
      expect(among(await balanced(shop))).toEqual(ids);
      await until(async () => (await unsent()) === 0);
    }

    beforeAll(async () => {
      env.DATABASE_URL = await wire.across(postgres.url);
      env.AMQP_URL = await wire.across(rabbit.url);
    });
    beforeEach(async () => {
      await Promise.all([postgres.revive(), rabbit.revive()]);
      if (!shop?.running) shop = await start();
      // By then it has made its tables.
      await shop.get('/orders');
    });
    afterAll(() => shops.killAll());

    it('keeps an event that the broker nacks or cannot route', async () => {
      await until(() => shop.output.includes('microservice successfully started'));
      await shop.kill();
      // The consumer cannot declare a queue that has other arguments, so it stays away.
      await rabbit.admin.deleteQueue('shipping');
      const full = { 'x-max-length': 0, 'x-overflow': 'reject-publish' };
      await rabbit.admin.assertQueue('shipping', { arguments: full });
      shop = await start();
      await until(() => shop.output.includes('The consumer did not start'));

      expect(await shop.buy(cart)).toBe(201);
      await until(() => /stays in the outbox.*nacked/.test(shop.output));
      await rabbit.admin.deleteQueue('shipping');
      await until(() => /stays in the outbox.*no queue/.test(shop.output));
      expect(await count(`outbox where kind = 'event' and sent_at is null`)).toBe(1);

      await rabbit.admin.assertQueue('shipping');
      await endLeases();
      const message = await until(() => rabbit.admin.get('shipping'));
      expect(message.properties.deliveryMode).toBe(2); // On disk, so it outlasts the broker too.
      rabbit.admin.nack(message);
      await shop.kill();
      shop = await start();
      await expectRecovery(true);
    });

    /** Each point gets a cart, and one kill hits them all, since a start takes a second. */
    async function killAt(points: string) {
      const caught: string[] = [];
      for (const point of points.split(' and ')) {
        caught.push((cart = `cart-${++carts} (${point})`));
        await buyUntil(...(point.split(' ') as [When, Step]));
      }
      await shop.kill();
      return caught;
    }

    it.each([
      ['before record and after record', false],
      ['before authorize and after authorize', false],
      ['after write and before commit', false],
      ['after commit and before capture and after capture', true],
      ['before settle and after settle', true],
      ['before publish and before email', true],
      ['after publish and after email', true],
      ['before consume and after consume', true],
    ])('recovers from a kill %s', async (points, sold) => {
      const caught = await killAt(points);
      shop = await start();

      await expectRecovery(sold, caught);
    });

    it.each(['before fail and after fail', 'before void and after void'])(
      'recovers from a kill %s, when the database refuses orders',
      async (points) => {
        await postgres.query('alter table orders add constraint refuse check (false) not valid');
        const caught = await killAt(points);
        await postgres.query('alter table orders drop constraint refuse');
        shop = await start();

        await expectRecovery(false, caught);
      },
    );

    it('recovers from a kill of recovery itself', async () => {
      await buyUntil('after', 'commit');
      await shop.kill();
      shop = await start();
      await Promise.all([wire.catch('after', STEPS.capture), endLeases()]);
      await shop.kill();
      shop = await start();

      await expectRecovery(true);
    });

    it('sells once when the answer to the commit is lost', async () => {
      const { cut, answer } = await buyUntil('after', 'commit');
      cut();

      expect(await answer).toBe(201);
      await expectRecovery(true);
    });

    it.each<[When, boolean]>([
      ['before', false],
      ['after', true],
    ])('keeps the hold when the database stops %s the commit', async (when, sold) => {
      const { answer } = await buyUntil(when, 'commit');
      await postgres.crash();

      expect(await answer).toBe(503);
      expect(paymentIds('authorized')).toHaveLength(1);
      await postgres.revive();
      await expectRecovery(sold);
    });

    it('starts without the database, and touches no card until it is back', async () => {
      await shop.kill('SIGTERM');
      await postgres.crash();
      shop = await start();
      const { calls } = payments;

      expect(await shop.buy(cart)).toBe(503);
      expect(payments.calls).toBe(calls);
      await postgres.revive();
      await expectRecovery(false);
    });

    it('sells, shuts down and starts without the broker, and loses no event', async () => {
      const bystander = await start();
      await bystander.buy(`${cart} earlier`);
      await recover();
      await rabbit.crash();

      expect(await shop.buy(cart)).toBe(201);
      await until(() => (shop.output + bystander.output).includes('stays in the outbox'));
      await shop.kill('SIGTERM');
      shop = await start();
      expect(await shop.buy(`${cart} later`)).toBe(201);
      expect(await count(`outbox where kind = 'event' and sent_at is null`)).toBe(2);

      // Only a shop that has lived through the outage is left to send and to consume.
      await shop.kill('SIGTERM');
      shop = bystander;
      await rabbit.revive();
      await expectRecovery(true);
    });

    it('finishes the checkout under way before it shuts down', async () => {
      const { release, answer } = await buyUntil('before', 'authorize');
      const ended = shop.kill('SIGTERM');
      release();

      expect(await answer).toBe(201);
      await ended;
      expect(await count('attempts where not settled')).toBe(0);
      shop = await start();
      await expectRecovery(true);
    });

    it('drops a malformed event, and goes on', async () => {
      const packet = { pattern: 'order.placed', data: { eventId: 'without an order' } };
      rabbit.admin.sendToQueue('shipping', Buffer.from(JSON.stringify(packet)));
      await until(() => shop.output.includes('Dropped an event'));

      await expectRecovery(false);
      expect(shop.output.match(/Dropped an event/g)).toHaveLength(1);
    });

    describe('with a second replica', () => {
      let other: ShopProcess;
      beforeAll(async () => void (other = await start()));

      it('holds money once for each cart that both are asked to sell', async () => {
        const before = payments.ledger.size;
        const ids = Array.from({ length: 10 }, (_, index) => `${cart}.${index}`);

        const answers = await Promise.all(ids.flatMap((id) => [shop.buy(id), other.buy(id)]));

        expect(answers.filter((status) => status !== 201 && status !== 409)).toEqual([]);
        expect(await balanced(other)).toEqual(expect.arrayContaining(ids));
        expect(payments.ledger.size - before).toBe(10);
        await until(async () => (await unsent()) === 0);
        expect(await count(`outbox where payload->>'cartId' like '${cart}.%' and tries = 1`)).toBe(
          20,
        );
      });

      it("leaves a dead replica's cart alone until its lease ends", async () => {
        await buyUntil('after', 'authorize');
        await shop.kill();
        shop = await start();

        expect([await shop.buy(cart), await other.buy(cart)]).toEqual([409, 409]);
        expect(paymentIds('authorized')).toHaveLength(1);
        await expectRecovery(false);
      });

      it.each<[When, Step, number]>([
        ['before', 'authorize', 2],
        ['after', 'authorize', 2],
        ['after', 'write', 2],
        ['before', 'capture', 1],
      ])('takes no harm from one that froze %s %s and wakes late', async (when, step, holds) => {
        const before = payments.ledger.size;
        const { release, answer } = await buyUntil(when, step);
        shop.signal('SIGSTOP');
        try {
          await until(async () => {
            await endLeases();
            return (await other.buy(cart)) === 201 && paymentIds('authorized').length === 0;
          });
        } finally {
          release();
          shop.signal('SIGCONT');
        }

        // It may report a sale only if the sale is its own.
        expect((await answer) === 201).toBe(holds === 1);
        expect(await recover()).toContain(cart);
        expect(payments.ledger.size - before).toBe(holds);
      });
    });
  });
});
