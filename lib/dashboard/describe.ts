import { truncate } from '../core/util/truncate.js';
import { isPlainObject } from '../core/util/values.js';
import type { PipelineView, StrategyView } from '../nest/inspect.js';
import { durationText } from './duration-text.js';
import type { PipelineDetail } from './protocol.js';
import { unusedOptions } from './unused-options.js';

/** Options that hold the application's own data, such as a fallback's value. */
const PRIVATE = new Set(['value', 'result', 'error', 'choices']);

/** The built-in strategies' options whose numbers are milliseconds. */
const DURATIONS =
  /^(delay|maxDelay|maxRetryAfter|window|ttl|staleIfError|timeout|targetLatency|.+(Duration|Timeout))$/;

type Row = [name: string, value: string];

export function strategiesOf(pipeline: PipelineView): PipelineDetail['strategies'] {
  return pipeline.strategies().map((strategy) => {
    const { kind, name, options, isCustom } = strategy;
    const rows = isCustom
      ? customRowsOf(options)
      : [...currentLimitOf(strategy), ...rowsOf(options, unusedOptions(kind, options))];
    return { kind, name, options: rows.filter(([key]) => key !== 'name') };
  });
}

/** Of an adaptive bulkhead. With partitions it is the lowest, since that one refuses calls first. */
function currentLimitOf(strategy: StrategyView): Row[] {
  if (!('adaptive' in strategy.options && strategy.options.adaptive)) return [];
  const partitions = strategy.partitions();
  const lowest = [strategy.state, ...partitions].reduce(
    (least, { usage }) => Math.min(least, usage?.limit ?? least),
    Infinity,
  );
  return [[partitions.length > 0 ? 'lowest limit now' : 'limit now', String(lowest)]];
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
