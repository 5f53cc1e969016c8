import type { CheckedStrategy, StrategyType } from '../core/strategy-type.js';
import { durationText } from '../core/time/duration-text.js';
import { truncate } from '../core/util/truncate.js';
import { isPlainObject } from '../core/util/values.js';
import { formsOf, type Forms } from './forms.js';

export type Row = [name: string, value: string];

/** The options of a strategy that have an effect, as text that holds no data of the application's. */
export function settingRowsOf({ type, options }: Pick<CheckedStrategy, 'type' | 'options'>): Row[] {
  const rows = type ? builtInRowsOf(type, options) : customRowsOf(options);
  return rows.filter(([key]) => key !== 'name');
}

function builtInRowsOf(type: StrategyType, settings: object): Row[] {
  const unused = new Set(type.unusedOptions?.(settings));
  const rowsOf = (options: object, { shape }: Forms, prefix = ''): Row[] =>
    Object.entries(options).flatMap(([key, value]: [string, unknown]): Row[] => {
      const path = prefix + key;
      if (value === undefined || unused.has(path) || (key === 'shared' && !value)) return [];
      if (type.privateOptions?.includes(key)) return [[path, '(hidden)']];
      const forms = shape?.[key] ? formsOf(shape[key]) : {};
      const inner = isPlainObject(value) && prefix === '' ? rowsOf(value, forms, `${key}.`) : [];
      if (inner.length > 0) return inner;
      const texts = [value]
        .flat()
        .map((it) => (typeof it === 'number' && forms.duration ? durationText(it) : summarise(it)));
      return [[path, truncate(texts.join(', '))]];
    });
  return rowsOf(settings, formsOf(type.schema));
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
