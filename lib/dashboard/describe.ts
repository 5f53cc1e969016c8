import { formsOf, type Forms } from '../config/forms.js';
import type { StrategyType } from '../core/strategy-type.js';
import { truncate } from '../core/util/truncate.js';
import { isPlainObject } from '../core/util/values.js';
import type { PipelineView, StrategyView } from '../nest/inspect.js';
import { durationText } from '../core/time/duration-text.js';
import type { PipelineDetail } from './protocol.js';

type Row = [name: string, value: string];

export function strategiesOf(pipeline: PipelineView): PipelineDetail['strategies'] {
  return pipeline.strategies().map((strategy) => {
    const { kind, name, options, type } = strategy;
    const rows = type
      ? [...currentLimitOf(strategy), ...builtInRowsOf(type, options)]
      : customRowsOf(options);
    return { kind, name, options: rows.filter(([key]) => key !== 'name') };
  });
}

/** Of a limit that moves. With partitions it is the lowest, since that one refuses calls first. */
function currentLimitOf(strategy: StrategyView): Row[] {
  if (!strategy.traits.adapts) return [];
  const partitions = strategy.partitions();
  const lowest = [strategy.state, ...partitions].reduce(
    (least, { usage }) => Math.min(least, usage?.limit ?? least),
    Infinity,
  );
  return [[partitions.length > 0 ? 'lowest limit now' : 'limit now', String(lowest)]];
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
