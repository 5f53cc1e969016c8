import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import type { KeyFunction } from '../../core/results/call-keys.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Duration } from '../../core/time/duration.js';

export interface CacheOptions<
  T = unknown,
  Text extends string = never,
  Args extends readonly unknown[] = readonly unknown[],
> extends StrategyOptions {
  /** How long a result is reused. Required, unless inherited. */
  ttl?: Duration | Text;
  /** How long past its `ttl` a result may stand in for a failure. @default 0 */
  staleIfError?: Duration | Text;
  /**
   * Says which calls are the same. The default cannot see ambient state, such as the current tenant.
   * @default under a decorator on a singleton, the instance, method and arguments; else required
   */
  key?: KeyFunction<Args>;
  /** Past this many, the least recently used results are dropped. @default 1000 */
  maxEntries?: number | Text;
  /** The failures: never cached, and replaced by a stale result. @default all but client errors */
  shouldHandle?: ShouldHandle<T>;
  /** Error classes, names, codes or statuses. Never replaced by a stale result, whatever `shouldHandle` says. @default none */
  ignore?: readonly FailureMatcher[];
}

export const cacheSchema = section({
  name: field.text.optional(),
  ttl: field.duration,
  staleIfError: field.delay.default(0),
  key: field.callback<KeyFunction>().optional(),
  maxEntries: field.integerFrom(1).default(1000),
  shouldHandle: field.shouldHandle.optional(),
  ignore: field.matchers.optional(),
});

export type CacheSettings = SettingsOf<typeof cacheSchema>;
