import type { KeyFunction } from '../../core/results/call-keys.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';

export interface DedupeOptions<
  Args extends readonly unknown[] = readonly unknown[],
> extends StrategyOptions {
  /**
   * Says which calls are the same. The default cannot see ambient state, such as the current
   * tenant.
   * @default under a decorator on a singleton, the instance, method and arguments; else required
   */
  key?: KeyFunction<Args>;
}

export const dedupeSchema = section({
  name: field.text.optional(),
  key: field.callback<KeyFunction>().optional(),
});

export type DedupeSettings = SettingsOf<typeof dedupeSchema>;
