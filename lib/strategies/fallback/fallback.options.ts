import type { ResilienceContext } from '../../core/context.js';
import type { FailureMatcher, ShouldHandle } from '../../core/failure/failure.js';
import type { Outcome } from '../../core/outcome.js';
import * as field from '../../core/schema/fields.js';
import { section, type SettingsOf } from '../../core/schema/section.js';
import type { StrategyOptions } from '../../core/strategy-type.js';
import type { Callback } from '../../core/util/values.js';

export interface FallbackArguments<T = unknown> {
  readonly context: ResilienceContext;
  /** The failure that is being replaced. */
  readonly outcome: Outcome<T>;
}

/** Give one of `value`, `fallbackAction` and `method`. */
export interface FallbackOptions<T = unknown> extends StrategyOptions {
  /**
   * A fixed result to return instead of the failure. All callers get the same object.
   *
   * @remarks
   * It may be `undefined`, for a call that returns nothing. The pipeline never closes or disposes of it.
   *
   * @default none
   */
  value?: T;
  /**
   * A function that returns the substitute result, or throws another error.
   *
   * @remarks
   * Its context has a signal of its own, since that of the failed attempt is aborted.
   *
   * @default none
   */
  fallbackAction?: Callback<FallbackArguments<T>>;
  /**
   * The name of a method of the same instance, which is called with the caller's arguments.
   *
   * @remarks
   * It works only under a decorator.
   *
   * Start-up checks that the class has this method; an arrow-function property does not count. A
   * context that the caller passed to `@CallContext()` is replaced by the failed call's own.
   * Methods that name each other as their fallback stop after one round, with the last one's error.
   *
   * @default none
   */
  method?: string;
  /** Decides which outcomes are replaced. @default failures and refusals */
  shouldHandle?: ShouldHandle<T>;
  /**
   * Error classes, names, codes or statuses that are never replaced. This overrides `shouldHandle`.
   *
   * @default none
   */
  ignore?: readonly FailureMatcher[];
  /** Runs when a failure is replaced. @default none */
  onFallback?: Callback<FallbackArguments<T>>;
}

export const fallbackSchema = section(
  {
    name: field.text.optional(),
    value: field.anything.optional(),
    fallbackAction: field.callback<FallbackOptions['fallbackAction']>().optional(),
    method: field.text.optional(),
    shouldHandle: field.shouldHandle.optional(),
    ignore: field.matchers.optional(),
    onFallback: field.callback<FallbackOptions['onFallback']>().optional(),
  },
  {
    alternatives: [['value'], ['fallbackAction'], ['method']],
    // `value: undefined` counts, for a call that returns nothing.
    check: (settings) =>
      'value' in settings || settings.fallbackAction || settings.method
        ? undefined
        : {
            message: 'has nothing to fall back to; give it a value, a fallbackAction or a method',
            isOmission: true,
          },
  },
);

export type FallbackSettings = SettingsOf<typeof fallbackSchema>;
