import { truncate } from '../core/util/truncate.js';
import { isPlainObject } from '../core/util/values.js';
import type { PipelineView } from '../nest/inspect.js';
import { durationText } from './duration-text.js';
import type { PipelineDetail } from './protocol.js';
import { unusedOptions } from './unused-options.js';

/** Options that hold the application's own data, such as a fallback's value. */
const PRIVATE = new Set(['value', 'result', 'error', 'choices']);

/** The built-in strategies' options whose numbers are milliseconds. */
const DURATIONS =
  /^(delay|maxDelay|maxRetryAfter|window|ttl|staleIfError|timeout|.+(Duration|Timeout))$/;

type Row = [name: string, value: string];

export function strategiesOf(pipeline: PipelineView): PipelineDetail['strategies'] {
  return pipeline.strategies().map(({ kind, name, options, isCustom }) => {
    const rows = isCustom ? customRowsOf(options) : rowsOf(options, unusedOptions(kind, options));
    return { kind, name, options: rows.filter(([key]) => key !== 'name') };
  });
}

function rowsOf(options: object, unused: ReadonlySet<string>, prefix = ''): Row[] {
  return Object.entries(options).flatMap(([key, value]: [string, unknown]): Row[] => {
    const path = prefix + key;
    if (value === undefined || unused.has(path) || (key === 'shared' && !value)) return [];
    if (PRIVATE.has(key)) return [[path, '(hidden)']];
    if (isPlainObject(value) && prefix === '') {
      const rows = rowsOf(value, unused, `${key}.`);
      if (rows.length > 0) return rows;
    }
    const texts = [value]
      .flat()
      .map((it) =>
        typeof it === 'number' && DURATIONS.test(key) ? durationText(it) : summarise(it),
      );
    return [[path, truncate(texts.join(', '))]];
  });
}

/** Only numbers and flags, as text in a user's own strategy may be a secret. */
function customRowsOf(options: object): Row[] {
  return Object.entries(options).map(([key, value]) => [
    key,
    typeof value === 'number' || typeof value === 'boolean' ? String(value) : '(hidden)',
  ]);
}

function summarise(value: unknown): string {
  if (typeof value === 'function') {
    return value === Error || value.prototype instanceof Error ? value.name : '(function)';
  }
  const plain = typeof value === 'string' || typeof value === 'number';
  return plain || typeof value === 'boolean' ? String(value) : '(set)';
}
