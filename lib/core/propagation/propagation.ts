import type { Clock } from '../time/clock.js';

/** What calls take from the calls around them, in an application that has turned that on. */
export interface Propagation {
  /** A call follows the abort and the deadline of the one around it. */
  readonly cancellation: boolean;
  /** It uses that call's bulkhead slot, probe or shared run. */
  readonly reentry: boolean;
  /** What it has spent its retries on is not repeated further out. */
  readonly retries: boolean;
  readonly clock: Clock;
}
