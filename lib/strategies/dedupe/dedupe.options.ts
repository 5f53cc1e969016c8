import type { KeyFunction } from '../../core/results/call-keys.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StatefulOptions } from '../../core/strategy-type.js';

/**
 * Lets concurrent calls with one key share one run.
 *
 * @remarks
 * All callers get the same result or error. The work runs with the first caller's arguments,
 * `properties` and async context, and in the standard order all callers share its retries and
 * timeouts. Each caller continues in its own async context, with its own fallback. One that aborts
 * leaves at once.
 *
 * A `Response`, a stream or an Observable is refused. Nest's `StreamableFile` goes to one caller,
 * and the method runs again for each of the others.
 */
export interface DedupeOptions<
  Args extends readonly unknown[] = readonly unknown[],
> extends StatefulOptions {
  /**
   * A function that returns the key by which calls count as the same. The default cannot see ambient state,
   * such as the current tenant.
   *
   * @remarks
   * The default exists only under a decorator on a singleton. Elsewhere this option is required.
   *
   * The rules are those of `CacheOptions.key`.
   *
   * @default the instance, method and arguments
   */
  key?: KeyFunction<Args>;
}

export const dedupeSchema = section({
  name: field.text.optional(),
  partitioned: field.flag.optional(),
  key: field.callback<KeyFunction>().optional(),
});

export type DedupeSettings = SettingsOf<typeof dedupeSchema>;
