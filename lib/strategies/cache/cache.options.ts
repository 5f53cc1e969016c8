import * as z from 'zod';
import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import { type CacheStore, flawAsStore } from '../../core/results/cache-store.js';
import type { KeyFunction } from '../../core/results/call-keys.js';
import * as field from '../../core/schema/fields.js';
import { section, SENTENCE, type SettingsOf } from '../../core/schema/section.js';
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
  /** Past this many in memory, the least recently used results are dropped. @default 1000 */
  maxEntries?: number | Text;
  /**
   * Where replicas share results: a Keyv instance, a cache manager, or the token of a provider of
   * one, such as `CACHE_MANAGER`. `false` removes an inherited store.
   * @default none: results stay in the memory of the process
   */
  store?: CacheStore | string | false;
  /** How long to wait for the `store`. A slower answer counts as a miss. @default '250ms' */
  storeTimeout?: Duration | Text;
  /** The failures: never cached, and replaced by a stale result. @default all but client errors */
  shouldHandle?: ShouldHandle<T>;
  /** Error classes, names, codes or statuses. Never replaced by a stale result, whatever `shouldHandle` says. @default none */
  ignore?: readonly FailureMatcher[];
}

export const DEFAULT_STORE_TIMEOUT = 250;

/** Takes any value, for `mistakeInStore` to judge: the usual message would show it, with its password. */
const storeForms = z.union([
  z.string().min(1),
  (z.boolean() as z.ZodType<false>).meta({ const: false }),
  z.custom<CacheStore>().meta(field.CODE_ONLY),
]);

function mistakeInStore(given: unknown): string | undefined {
  if (typeof given !== 'string') return given === false ? undefined : flawAsStore(given);
  if (given === '') return 'an empty string';
  return given.includes('://') ? 'a URL; give a Keyv instance that connects to it' : undefined;
}

const checkedStore = storeForms.superRefine((given, context) => {
  const found = mistakeInStore(given);
  if (!found) return;
  const message = `expected a Keyv instance, a cache manager or a provider's token, found ${found}`;
  context.addIssue({ code: 'custom', message, params: SENTENCE });
});

export const cacheSchema = section({
  name: field.text.optional(),
  ttl: field.duration,
  staleIfError: field.delay.default(0),
  key: field.callback<KeyFunction>().optional(),
  maxEntries: field.integerFrom(1).default(1000),
  store: checkedStore.optional(),
  storeTimeout: field.duration.optional(),
  shouldHandle: field.shouldHandle.optional(),
  ignore: field.matchers.optional(),
});

export type CacheSettings = SettingsOf<typeof cacheSchema>;
