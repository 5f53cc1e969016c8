import { ConflictException, Injectable } from '@nestjs/common';
import type { Product } from '../catalogue/catalogue.client.js';
import { Database } from '../database/database.js';
import { Outbox } from '../outbox/outbox.js';
import type { Attempt } from './attempts.js';

export interface Order {
  cartId: string;
  product: Product;
  paymentId: string;
}

const SELECT = 'select cart_id as "cartId", product, payment_id as "paymentId" from orders';

@Injectable()
export class Orders {
  constructor(
    private readonly database: Database,
    private readonly outbox: Outbox,
  ) {}

  list(): Promise<Order[]> {
    return this.database.query(`${SELECT} order by placed_at`);
  }

  async find(cartId: string): Promise<Order | undefined> {
    return (await this.database.query<Order>(`${SELECT} where cart_id = $1`, [cartId]))[0];
  }

  /** Commits the attempt's state, the order and its messages together. It is safe to repeat. */
  place({ id }: Attempt, order: Order): Promise<Order> {
    return this.database.transaction(async (sql) => {
      const placed = await sql.query(
        `update attempts set state = 'placed' where id = $1 and state <> 'failed' returning id`,
        [id],
      );
      if (placed.length === 0) throw new ConflictException('This checkout took too long');

      const inserted = await sql.query(
        `insert into orders (cart_id, attempt_id, product, payment_id) values ($1, $2, $3, $4)
         on conflict do nothing returning cart_id`,
        [order.cartId, id, order.product, order.paymentId],
      );
      // An earlier try did commit, and only its answer was lost.
      if (inserted.length === 0) return order;

      await this.outbox.add(sql, 'event', order);
      await this.outbox.add(sql, 'receipt', order);
      return order;
    });
  }
}
