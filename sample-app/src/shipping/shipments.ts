import { Injectable } from '@nestjs/common';
import { Retry } from 'nestjs-resilience-pipelines';
import { Database } from '../database/database.js';
import type { OrderPlaced } from './order-placed.js';

@Injectable()
export class Shipments {
  constructor(private readonly database: Database) {}

  list(): Promise<{ eventId: string; cartId: string }[]> {
    return this.database.query('select event_id as "eventId", cart_id as "cartId" from shipments');
  }

  /** An event may come twice, even to two replicas at once. Its id is the key, so one row results. */
  @Retry({ maxRetryAttempts: 2, delay: '100ms' })
  async prepare({ eventId, order }: OrderPlaced): Promise<void> {
    await this.database.query(
      'insert into shipments (event_id, cart_id) values ($1, $2) on conflict do nothing',
      [eventId, order.cartId],
    );
  }
}
