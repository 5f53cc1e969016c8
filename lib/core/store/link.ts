import { randomBytes } from 'node:crypto';
import type { Services } from '../services.js';
import type { StoreFailureMode } from './store.js';

type Hook = () => unknown;

/** What the facets of one application's store have in common: whether it answers, and its life. */
export abstract class StoreLink {
  /** Tells this application from the other users of the store. */
  readonly replica = randomBytes(9).toString('base64url');
  /** False while the store is known to be away, when every request rejects at once. */
  available = true;
  closed = false;
  /** Work that has yet to give something back to the store. */
  protected holds = 0;
  private readonly hooks = {
    start: new Set<Hook>(),
    recovery: new Set<Hook>(),
    close: new Set<Hook>(),
  };

  constructor(
    readonly services: Services,
    readonly onFailure: StoreFailureMode,
  ) {}

  /** Start-up awaits the hook, briefly, once its pipelines exist. A hook added later never runs. */
  onStart(hook: Hook): () => void {
    return this.add('start', hook);
  }

  /** The store answers again. It may be empty, and messages may have been missed. */
  onRecovery(hook: Hook): () => void {
    return this.add('recovery', hook);
  }

  /** Closing awaits the hook, briefly, while the store can still be reached. */
  onClose(hook: Hook): () => void {
    return this.add('close', hook);
  }

  /** Makes closing wait, for a time, until `unhold`: for a lease that a call has yet to give back. */
  hold(): void {
    this.holds++;
  }

  unhold(): void {
    this.holds--;
  }

  /** Gives the facets their chance to learn the current state. Never rejects. */
  abstract start(): Promise<void>;

  /** Never rejects. */
  abstract close(): Promise<void>;

  protected async runHooks(moment: keyof StoreLink['hooks']): Promise<void> {
    await Promise.allSettled([...this.hooks[moment]].map(async (hook) => await hook()));
  }

  private add(moment: keyof StoreLink['hooks'], hook: Hook): () => void {
    this.hooks[moment].add(hook);
    return () => void this.hooks[moment].delete(hook);
  }
}
