import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { Duration } from '../../core/time/duration.js';

/** When chaos has done more harm than the experiment is worth. */
export interface AbortWhen {
  /** The share of calls, above 0 and up to 1, that fail for their callers. Required. */
  failureRatio: number;
  /** The fewest calls by which a replica judges that. @default 10 */
  minimumThroughput?: number;
}

export interface SetChaosOptions {
  /** The chaos ends by itself after this long. @default none: it lasts until `reset` */
  duration?: Duration;
  /**
   * The chaos ends, on every replica, once this many of the calls since it began, or of those in
   * the last 10 s, have failed in spite of retries and fallbacks. @default none
   */
  abortWhen?: AbortWhen;
}

export const abortWhenSchema = section(
  { failureRatio: field.ratio, minimumThroughput: field.integerFrom(1).default(10) },
  {
    check: ({ failureRatio }) =>
      failureRatio > 0
        ? undefined
        : {
            key: 'failureRatio',
            message: 'must be above 0, or the first calls would end the chaos',
          },
  },
);

export const chaosTermsSchema = section({
  duration: field.duration.optional(),
  abortWhen: abortWhenSchema,
});

/** How the chaos of one `setChaos` ends. */
export interface ChaosTerms {
  readonly duration: number;
  readonly abortWhen?: SettingsOf<typeof abortWhenSchema> | undefined;
  /** The id of its entry in the store, if there is a store. */
  readonly id?: string | undefined;
}
