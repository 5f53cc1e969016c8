import type { ResilienceContext } from '../../core/context.js';
import { queueFields, type QueueOptions } from '../../core/limits/queue-options.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';

export interface BulkheadOptions<Text extends string = never>
  extends StrategyOptions, QueueOptions<Text> {
  /** Attempts that may run at once. @default 1000 */
  permitLimit?: number | Text;
  /** Counts the attempts of all replicas together, in the module's `store`. @default false */
  shared?: boolean;
  /** Runs when a call is refused. @default none */
  onRejected?: (args: { readonly context: ResilienceContext }) => unknown;
}

export const bulkheadSchema = section({
  name: field.text.optional(),
  permitLimit: field.integerFrom(1).default(1000),
  shared: field.flag.optional(),
  ...queueFields,
  onRejected: field.callback<BulkheadOptions['onRejected']>().optional(),
});

export type BulkheadSettings = SettingsOf<typeof bulkheadSchema>;
