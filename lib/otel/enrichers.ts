import type { Attributes } from '@opentelemetry/api';
import type { ResilienceEvent } from '../core/events/events.js';
import { ignore, isThenable } from '../core/util/values.js';
import type { AppView } from '../nest/inspect.js';
import type { MeteringEnricher } from './otel.options.js';
import { spacedReporter } from './spaced-reporter.js';

export type Enrich = (tags: Attributes, event: ResilienceEvent) => Attributes;

/** Lets the enricher edit a copy, so that one which fails halfway has changed nothing. */
export function guarded(
  enricher: (args: Parameters<MeteringEnricher>[0]) => unknown,
  index: number,
  app: AppView,
): Enrich {
  const report = spacedReporter(app, `The metrics enricher at enrichers[${index}] failed`);
  return (before, event) => {
    try {
      const tags = { ...before };
      const result = enricher({ tags, event });
      if (isThenable(result)) {
        result.then(undefined, ignore);
        throw new TypeError('an enricher must be synchronous, but it returned a promise');
      }
      return checked(tags);
    } catch (error) {
      report(error);
      return before;
    }
  };
}

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean';

/** Validates tags. The SDK does not, and a value such as a BigInt would lose the measurement. */
function checked(tags: Attributes): Attributes {
  for (const key in tags) {
    const value: unknown = tags[key];
    if (isScalar(value) || (Array.isArray(value) && value.every(isScalar))) continue;
    if (value !== undefined && value !== null) {
      throw new TypeError(`the tag '${key}' must be a string, a number or a boolean`);
    }
    delete tags[key];
  }
  return tags;
}
