import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import type { Duration } from '../core/time/duration.js';

export interface ShutdownOptions<Text extends string = never> {
  /**
   * For how long the calls under way may go on retrying and queueing, before any of the
   * application's `onModuleDestroy` hooks runs. An idle application does not wait.
   *
   * @remarks
   * With a grace of 0, only fallbacks are awaited. Set it to 0 in a test that closes an application
   * with calls under way. After the destroy hooks, no call can rely on a retry. A pipeline from
   * `createPipeline` belongs to no application, and is not drained.
   *
   * @default '5s', but 0 under a custom clock, fake timers or the testing module
   */
  grace?: Duration | Text;
}

export const DEFAULT_GRACE = 5000;

export const shutdownSchema = section({
  grace: field.delay.refine((ms) => ms !== Infinity, 'a finite duration').optional(),
});
