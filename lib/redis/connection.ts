import { StoreLink } from '../core/store/link.js';
import type { Keys } from './keys.js';
import type { Script } from './script.js';

export declare class Connection extends StoreLink {
  readonly keys: Keys;
  /** The deadline of a request, in milliseconds. */
  readonly timeout: number;
  /** Rejects with `StoreUnavailable` at the deadline, or at once while Redis is known to be away. */
  run<Reply = unknown>(script: Script, keys: readonly string[], args: readonly (string | number)[]): Promise<Reply>;
  /** Hears what scripts publish on `keys.channel(topic)`, this replica's own messages included. */
  subscribe(topic: string, listener: (message: string) => void): () => void;
  start(): Promise<void>;
  close(): Promise<void>;
}
