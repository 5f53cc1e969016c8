import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import type { WaitEnd } from '../../core/limits/wait-queue.js';
import { CoalescedTask } from '../../core/store/coalesced-task.js';
import { RENEWAL, type SlotHolder } from '../../core/store/leases.js';
import type { StoreSession } from '../../core/store/store.js';
import { storeOf, StoreQueue } from '../../core/store/store-queue.js';
import { scheduleInBackground } from '../../core/time/clock.js';
import { detached } from '../../core/util/detached.js';
import type { BulkheadSettings } from './bulkhead.options.js';
import type { Slots } from './slots.js';

/**
 * A shared bulkhead's slots. It keeps telling the store how many this replica holds and wants. That
 * one request takes, frees and renews slots, returns a late grant, and refills an emptied store.
 */
export class SharedSlots {
  readonly queue: StoreQueue;
  private readonly store: StoreSession;
  private readonly holder: SlotHolder;
  private readonly task = new CoalescedTask(() => this.serve().then(() => this.keepUp()));
  /** How many slots the store may have recorded for this replica. */
  private recorded = 0;
  private inLine = false;
  /** Running calls that this object admitted. After a reload, `own` may count others too. */
  private running = 0;
  private retired = false;
  private holdsStore = false;
  private stopListening: (() => void) | undefined = undefined;
  private renewal: { readonly waiting: boolean; readonly cancel: () => void } | undefined;

  /** @param own This replica's slots, which are all it knows while the store is away. */
  constructor(
    private settings: BulkheadSettings,
    private readonly host: Host,
    private readonly own: Slots,
  ) {
    this.store = storeOf(host);
    this.holder = this.store.leases.holder(host.stateKey, this.task.request);
    this.queue = new StoreQueue(
      host,
      () => this.inLine,
      () => {
        // A request that is under way looks at the queue when it ends.
        if (this.queue.size === 0 && !this.task.running) this.task.request();
      },
    );
    if (own.taken > 0) this.task.request();
  }

  private get held(): number {
    return this.retired ? this.running : this.own.taken;
  }

  reconfigure(settings: BulkheadSettings): this {
    this.settings = settings;
    if (this.queue.size > 0) this.task.request();
    return this;
  }

  /** The bulkhead is no longer shared: only the calls that came through here are still reported. */
  retire(): void {
    this.retired = true;
  }

  /** Rejects on an abort. */
  take(context: Context): Promise<WaitEnd> {
    const { queue, settings } = this;
    if (this.inLine && !this.task.running) return queue.enterIfRoom(context, settings);
    this.task.request();
    return queue.enter(context, settings);
  }

  readonly free = (): void => {
    this.running--;
    this.own.free();
    this.task.request();
  };

  private async serve(): Promise<void> {
    const { queue, settings, held } = this;
    const wanted = queue.size;
    if (held + wanted + this.recorded === 0 && !this.inLine) return;
    if (!this.store.available) return this.serveAlone();

    const lastSerial = queue.joined;
    const waits = queue.limitUnder(settings) > 0;
    this.holdStore(true);
    this.recorded = Math.max(this.recorded, held + wanted);
    let granted: number;
    try {
      granted = await this.holder.claim({ limit: settings.permitLimit, held, wanted, waits });
    } catch {
      return this.serveAlone();
    }
    this.recorded = held + granted;
    this.inLine = waits && granted < wanted;
    for (let index = 0; index < granted && queue.hasNext(); index++) {
      this.occupy();
      queue.admitFirst();
    }
    if (granted < wanted) queue.refuseExcess(settings, lastSerial);
    if (this.recorded !== this.held) this.task.request();
  }

  private serveAlone(): void {
    // The store may still have us queued. A non-zero `recorded` makes us clear that on recovery.
    if (this.inLine) this.recorded ||= 1;
    this.inLine = false;
    while (this.queue.hasNext() && this.takeAlone()) this.queue.admitFirst();
    if (this.store.onFailure === 'deny') this.queue.refuseBeyond(0, 'store-unavailable');
    else this.queue.refuseExcess(this.settings);
  }

  private takeAlone(): boolean {
    const { onFailure } = this.store;
    const share = this.settings.permitLimit / this.store.roster.peersOf(this.host.stateKey).count;
    const fits = onFailure === 'local' ? this.own.taken < share : onFailure === 'allow';
    if (fits) this.occupy();
    return fits;
  }

  private occupy(): void {
    this.own.taken++;
    this.running++;
  }

  /** Starts or stops the renewal timer, the recovery hook and the store hold, as each is needed. */
  private keepUp(): void {
    const { store, task } = this;
    const waiting = this.queue.size > 0;
    const active = (waiting || this.held > 0) && !store.closed;
    if (this.inLine && !waiting) task.request();
    this.holdStore(active && store.available);

    if (active || this.recorded > 0) this.stopListening ??= store.onRecovery(task.request);
    else {
      this.stopListening?.();
      this.stopListening = undefined;
    }

    if (active && this.renewal?.waiting === waiting) return;
    this.renewal?.cancel();
    this.renewal = active ? { waiting, cancel: this.scheduleRenewal(waiting) } : undefined;
  }

  /** Schedules the next renewal. Its timer keeps the process alive only while a call is waiting. */
  private scheduleRenewal(waiting: boolean): () => void {
    const { clock } = this.host;
    const renew = (): void => {
      this.renewal = undefined;
      this.task.request();
    };
    return waiting
      ? detached(() => clock.schedule(renew, RENEWAL))
      : scheduleInBackground(clock, renew, RENEWAL);
  }

  private holdStore(holds: boolean): void {
    if (holds === this.holdsStore) return;
    this.holdsStore = holds;
    if (holds) this.store.hold();
    else this.store.unhold();
  }
}
