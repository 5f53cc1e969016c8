import { truncate } from '../core/util/truncate.js';
import { isPlainObject } from '../core/util/values.js';
import type { PipelineView } from '../nest/inspect.js';
import type { PipelineDetail } from './protocol.js';

/** Options that hold the application's own data, such as a fallback's value. */
const PRIVATE = new Set(['value', 'result', 'error', 'choices']);

export function strategiesOf(pipeline: PipelineView): PipelineDetail['strategies'] {
  return pipeline.strategies().map(({ kind, name, options, isCustom }) => ({
    kind,
    name,
    options: (isCustom ? customRowsOf : rowsOf)(options).filter(([key]) => key !== 'name'),
  }));
}

function rowsOf(options: object, prefix = ''): [string, string][] {
  return Object.entries(options).flatMap(([key, value]: [string, unknown]): [string, string][] => {
    if (value === undefined) return [];
    if (PRIVATE.has(key)) return [[prefix + key, '(hidden)']];
    if (isPlainObject(value) && prefix === '' && Object.keys(value).length > 0) {
      return rowsOf(value, `${key}.`);
    }
    const text = Array.isArray(value) ? value.map(summarise).join(', ') : summarise(value);
    return [[prefix + key, truncate(text)]];
  });
}

/** Only numbers and flags, as text in a user's own strategy may be a secret. */
function customRowsOf(options: object): [string, string][] {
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
