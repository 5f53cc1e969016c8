import { randomUUID } from 'node:crypto';
import { Injectable } from '@nestjs/common';
import { Database } from '../database/database.js';
import { leaseOf, Settings } from '../settings.js';

/** One try at buying a cart. */
export interface Attempt {
  id: string;
  cartId: string;
  state: 'open' | 'placed' | 'failed';
}

/** An attempt's saga. Its keys come from the attempt, so buying a cart again gets new ones. */
export const sagaOf = ({ id }: Attempt) => ({ name: 'checkout', idempotencyKey: id });

const COLUMNS = 'id, cart_id as "cartId", state';

/**
 * The record from which a checkout is finished after a crash.
 *
 * A lease on the database's clock says who works on an attempt. An advisory lock would be lost with
 * its connection while the owner works on, and would exclude nobody on PGlite's one connection.
 * A paused process can outlast any lease, so safety rests on `state`: it leaves 'open' once, and an
 * owner that wakes up late can only repeat, with the same keys, what recovery has done.
 */
@Injectable()
export class Attempts {
  constructor(
    private readonly database: Database,
    private readonly settings: Settings,
  ) {}

  /** Gives nothing if the cart is bought, or another attempt has it. */
  async begin(cartId: string): Promise<Attempt | undefined> {
    const [attempt] = await this.database.query<Attempt>(
      `insert into attempts (id, cart_id, lease_until) values ($1, $2, now() + $3::interval)
       on conflict do nothing returning ${COLUMNS}`,
      [randomUUID(), cartId, leaseOf(this.settings)],
    );
    return attempt;
  }

  /**
   * Resolves only if the attempt has no order and can never get one. A commit that is still under
   * way has the row locked, so this waits for it and then sees its outcome.
   */
  async fail({ id }: Attempt): Promise<void> {
    const failed = await this.database.query(
      `update attempts set state = 'failed' where id = $1 and state <> 'placed' returning id`,
      [id],
    );
    if (failed.length === 0) throw new Error('The order was committed after all');
  }

  /** Records that no money is on hold any more. An attempt that is still open never held any. */
  async settle({ id }: Attempt): Promise<void> {
    await this.database.query(
      `update attempts set settled = true, state = case state when 'open' then 'failed' else state end
       where id = $1`,
      [id],
    );
  }

  /** Takes over an attempt whose lease has run out, and fails it unless it has been committed. */
  async claimAbandoned(): Promise<Attempt | undefined> {
    const [attempt] = await this.database.query<Attempt>(
      `update attempts
       set lease_until = now() + $1::interval, state = case state when 'open' then 'failed' else state end
       where id = (select id from attempts where not settled and lease_until <= now()
                   order by lease_until limit 1 for update skip locked)
       returning ${COLUMNS}`,
      [leaseOf(this.settings)],
    );
    return attempt;
  }
}
