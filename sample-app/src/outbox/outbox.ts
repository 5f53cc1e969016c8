import { Injectable } from '@nestjs/common';
import type { Order } from '../checkout/orders.js';
import { Database, type Sql } from '../database/database.js';
import { leaseOf, Settings } from '../settings.js';

export type Kind = 'event' | 'receipt';

export interface Message {
  /** The same on every delivery, so that the receiver can drop repeats. */
  id: string;
  payload: Order;
}

/** Messages that exist if, and only if, the transaction that wrote them has committed. */
@Injectable()
export class Outbox {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  async add(transaction: Sql, kind: Kind, payload: Order): Promise<void> {
    await transaction.query('insert into outbox (kind, payload) values ($1, $2)', [kind, payload]);
  }

  /**
   * Hides the message from other relays for the length of a lease. Keeping it locked instead would
   * take a connection for as long as the receiver is slow, and PGlite has only one.
   */
  async claim(kind: Kind): Promise<Message | undefined> {
    const [message] = await this.database.query<Message>(
      `update outbox set due_at = now() + $2::interval, tries = tries + 1
       where id = (select id from outbox where kind = $1 and sent_at is null and due_at <= now()
                   order by due_at limit 1 for update skip locked)
       returning id, payload`,
      [kind, leaseOf(this.settings)],
    );
    return message;
  }

  async markSent({ id }: Message): Promise<void> {
    await this.database.query('update outbox set sent_at = now() where id = $1', [id]);
  }

  /** Waits a second longer after each try, up to a minute. Other messages go first meanwhile. */
  async postpone({ id }: Message): Promise<void> {
    await this.database.query(
      `update outbox set due_at = now() + least(tries, 60) * interval '1 second' where id = $1`,
      [id],
    );
  }
}
