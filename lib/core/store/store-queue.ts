import type { Context } from '../context.js';
import type { RejectionReason } from '../errors.js';
import type { Host } from '../host.js';
import type { QueueSettings } from '../limits/queue-options.js';
import { type WaitEnd, WaitQueue } from '../limits/wait-queue.js';
import type { StoreSession } from './store.js';

/** Without a queue, a call waits only for the store's answer, and `queueTimeout` does not apply. */
function waitingUnder(settings: QueueSettings, queueLimit: number): QueueSettings {
  return { queueLimit, queueTimeout: settings.queueLimit > 0 ? settings.queueTimeout : undefined };
}

export function storeOf({ services: { store }, pipeline }: Host): StoreSession {
  if (store) return store;
  throw new Error(`Pipeline ${pipeline ?? '(unnamed)'} has a shared strategy, but no store`);
}

/**
 * One queue for the calls that wait for the store's answer and those that wait for a permit.
 * `queueLimit` is applied only once the answer shows that there are too few permits.
 */
export class StoreQueue<Load = never> extends WaitQueue<Load> {
  /** The last serial for which there were too few permits. */
  private shortUpTo = 0;

  /** @param isShort Whether the store has said that those in the queue must wait. */
  constructor(
    host: Host,
    private readonly isShort: () => boolean,
    onFront: () => void,
  ) {
    super(host, onFront);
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

  /** For a call of which it is not yet known whether the store has a permit for it. */
  enter(context: Context, settings: QueueSettings, load?: Load): Promise<WaitEnd> {
    return this.join(context, waitingUnder(settings, Infinity), load);
  }

  /** For a call that would have to wait. */
  enterIfRoom(context: Context, settings: QueueSettings, load?: Load): Promise<WaitEnd> {
    const limit = this.limitUnder(settings);
    if (!this.hasPlaceFor(context, limit)) return Promise.resolve(this.noRoom);
    return this.join(context, waitingUnder(settings, limit), load);
  }

  protected override isShutTo(): boolean {
    return false;
  }

  protected override shutdownHasAdvanced(): void {
    if (this.isShort() || !this.host.services.store?.available) super.shutdownHasAdvanced();
  }
}
