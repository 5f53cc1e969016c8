import type { Context } from '../context.js';
import type { RejectionReason } from '../errors.js';
import type { Host } from '../host.js';
import type { QueueSettings } from '../limits/queue-options.js';
import { type WaitEnd, WaitQueue } from '../limits/wait-queue.js';
import type { StoreSession } from './store.js';

const UNTIL_ANSWERED: QueueSettings = { queueLimit: Infinity };

export function storeOf({ services: { store }, pipeline }: Host): StoreSession {
  if (store) return store;
  throw new Error(`Pipeline ${pipeline ?? '(unnamed)'} has a shared strategy, but no store`);
}

/**
 * One queue for the calls that wait for the store's answer and those that wait for a permit.
 * `queueLimit` is applied only once the answer shows that there are too few permits.
 */
export class StoreQueue extends WaitQueue {
  /** The last serial for which there were too few permits. */
  private shortUpTo = 0;

  /** @param isShort Whether the store has said that those in the queue must wait. */
  constructor(
    host: Host,
    private readonly isShort: () => boolean,
    onEmpty: () => void,
  ) {
    super(host, (busy) => {
      if (!busy) onEmpty();
    });
  }

  /** The calls that wait for a permit. In healthy traffic some always wait for an answer alone. */
  get backlog(): number {
    return this.isShort() || (this.firstSerial ?? Infinity) <= this.shortUpTo ? this.size : 0;
  }

  override get waitingSince(): number | undefined {
    return this.backlog > 0 ? super.waitingSince : undefined;
  }

  /** The queue limit in force: 0 during shutdown, when calls wait only for the store's answer. */
  limitUnder({ queueLimit }: QueueSettings): number {
    return this.host.services.lifetime.closed ? 0 : queueLimit;
  }

  /** Why a call is refused when `limitUnder` leaves no room for it. */
  get noRoom(): RejectionReason {
    return this.host.services.lifetime.closed ? 'closing' : 'queue-full';
  }

  /** Refuses the calls, of those with serials up to `lastSerial`, for which there is no room. */
  refuseExcess(settings: QueueSettings, lastSerial = this.joined): void {
    this.shortUpTo = lastSerial;
    this.refuseBeyond(this.limitUnder(settings), this.noRoom, lastSerial);
    if (!this.host.closing) this.refuseLate();
  }

  enter(context: Context, { queueLimit, queueTimeout }: QueueSettings): Promise<WaitEnd> {
    const timed = queueLimit > 0 && queueTimeout !== undefined;
    return this.join(context, timed ? { queueLimit: Infinity, queueTimeout } : UNTIL_ANSWERED);
  }

  protected override isShutTo(): boolean {
    return false;
  }

  protected override shutdownHasAdvanced(): void {
    if (this.isShort() || !this.host.services.store?.available) super.shutdownHasAdvanced();
  }
}
