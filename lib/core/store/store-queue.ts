import type { Context } from '../context.js';
import type { Host } from '../host.js';
import { type QueueSettings, WaitQueue } from '../wait-queue.js';
import type { StoreSession } from './store.js';

const UNTIL_ANSWERED: QueueSettings = { queueLimit: Infinity };

export function storeOf({ environment: { store }, pipeline }: Host): StoreSession {
  if (store) return store;
  throw new Error(`Pipeline ${pipeline ?? '(unnamed)'} has a shared strategy, but no store`);
}

/**
 * Calls that wait for the store's answer, in one line with those that wait for a permit. `queueLimit`
 * is applied once the answer shows that permits are short.
 */
export class StoreQueue extends WaitQueue {
  enter(context: Context, { queueLimit, queueTimeout }: QueueSettings): Promise<boolean> {
    const timed = queueLimit > 0 && queueTimeout !== undefined;
    return this.join(context, timed ? { queueLimit: Infinity, queueTimeout } : UNTIL_ANSWERED);
  }
}
