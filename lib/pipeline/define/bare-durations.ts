import { fromText } from '../../core/schema/number-text.js';
import { respell } from '../../core/time/read-duration.js';
import { isPlainObject } from '../../core/util/values.js';
import type { DeclaredPipeline } from './declared-pipeline.js';

/**
 * Reads the text in `@Timeout('5000')` as milliseconds, unless a pipeline has that name. A decorator
 * cannot decide this itself, since it runs before the names are known.
 */
export function withBareDurations(
  pipelines: readonly DeclaredPipeline[],
  otherNames: readonly string[] = [],
): DeclaredPipeline[] {
  const names = new Set([...pipelines.map(({ name }) => name), ...otherNames]);
  const isDuration = ([kind, text]: [string, string]): boolean => {
    const ms = fromText(text);
    return isTimeout(kind) && typeof ms === 'number' && ms > 0 && !names.has(text);
  };

  return pipelines.map((declared) => {
    const { definition = {}, borrowed = [], within = [] } = declared;
    const durations = [...borrowed].filter(isDuration);
    if (durations.length === 0 || !isPlainObject(definition)) return declared;
    return {
      ...declared,
      definition: { ...definition, ...Object.fromEntries(durations) },
      borrowed: new Map([...borrowed].filter((entry) => !isDuration(entry))),
      hidden: within.length > 0,
    };
  });
}

/** For the text of a timeout's decorator that is neither a duration nor a known name. */
export function durationAdvice(text: string): string {
  const meant = respell(text);
  return `for a duration, write ${meant ? `'${meant}'` : "one above 0, such as 250 or '1.5s'"}`;
}

export function isTimeout(kind: string): boolean {
  return kind === 'timeout' || kind === 'totalTimeout';
}
