import { show } from '../util/show.js';
import { ignore } from '../util/values.js';

/**
 * What an error means.
 * - `'transient'`: the same call may succeed a moment later. It is retried, counts against the
 *   circuit and gets the fallback.
 * - `'answer'`: the dependency is up and has said no. It reaches the caller as it is.
 * - `'bad-data'`: the dependency is up and has rejected the input. It opens no circuit, and is
 *   otherwise treated as a database's broken constraint is.
 */
export type ErrorClass = 'transient' | 'answer' | 'bad-data';

/**
 * Teaches the library your own errors. `undefined` leaves an error to the default.
 *
 * @remarks
 * It is asked about the error, and then about each that this wraps, until it or the default knows
 * one. It is not asked about results or a pipeline's refusals. It may be asked about one error
 * several times, so it should be quick and have no effects.
 *
 * The module's strategies, named HTTP clients, saga steps, metrics and dashboard all follow it. So
 * do `isFailure` and `isTransient`, once a strategy has judged the error. For `resilientFetch` and
 * `applyResilience`, pass one of the module's pipelines, or one from
 * `createPipeline(definition, { classify })`.
 *
 * A fetch client's attempt gives a response, even behind `json()`, so `classify` never sees its
 * status. A `shouldHandle` or `ignore` list matches the error itself, whatever `classify` says.
 */
export type Classify = (error: unknown) => ErrorClass | undefined;

const CLASSES = new Set<unknown>(['transient', 'answer', 'bad-data', undefined]);

/** A mistake in it must not replace the caller's error. Only the first is reported. */
export function guarded(
  classify: Classify,
  report: (what: string, error: unknown) => void,
): Classify {
  let isReported = false;
  return (error) => {
    try {
      // `null` and `false` are what `&&` and `match` give for "not mine".
      const answer = classify(error) || undefined;
      if (CLASSES.has(answer)) return answer;
      Promise.resolve(answer).catch(ignore);
      throw new TypeError(
        `Expected 'transient', 'answer', 'bad-data' or undefined, found ${show(answer)}`,
      );
    } catch (mistake) {
      if (!isReported) report('classify failed, so the default was used', mistake);
      isReported = true;
      return undefined;
    }
  };
}
