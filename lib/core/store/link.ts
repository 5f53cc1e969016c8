import { randomBytes } from 'node:crypto';
import type { Services } from '../services.js';
import type { StoreFailureMode } from './store.js';

type Hook = () => unknown;

/** What all parts of an application's store session share: availability and lifecycle hooks. */
export abstract class StoreLink {
  /** A random id that distinguishes this application from the store's other users. */
  readonly replica = randomBytes(9).toString('base64url');
  /** False while the store is known to be unavailable. Every request then rejects at once. */
  available = true;
  /** The outage that is going on: when it began, on the application's clock, and its cause. */
  lost: { readonly since: number; readonly error: unknown } | undefined = undefined;
  closed = false;
  /** How many outages have ended. */
  recoveries = 0;
  /** How many `hold`s are open. See `hold`. */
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

  /** Runs the hook after each outage. The store may be empty, and messages may have been missed. */
  onRecovery(hook: Hook): () => void {
    return this.add('recovery', hook);
  }

  /** Closing awaits the hook, briefly, while the store can still be reached. */
  onClose(hook: Hook): () => void {
    return this.add('close', hook);
  }

  /** Delays closing, for a limited time, until `unhold`, so that a call can return its lease. */
  hold(): void {
    this.holds++;
  }

  unhold(): void {
    this.holds--;
  }

  /** Runs the `onStart` hooks, which load the current shared state. Never rejects. */
  abstract start(): Promise<void>;

  /** Never rejects. */
  abstract close(): Promise<void>;

  protected async runHooks(moment: keyof StoreLink['hooks']): Promise<void> {
    if (moment === 'recovery') this.recoveries++;
    await Promise.allSettled([...this.hooks[moment]].map(async (hook) => await hook()));
  }

  private add(moment: keyof StoreLink['hooks'], hook: Hook): () => void {
    this.hooks[moment].add(hook);
    return () => void this.hooks[moment].delete(hook);
  }
}
