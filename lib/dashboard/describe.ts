import { isPlainObject } from '../core/util/values.js';
import type { Runtime } from '../nest/runtime/runtime.js';
import { STANDARD_ORDER } from '../pipeline/define/strategy-types.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolver.js';
import type { Engine } from '../pipeline/run/engine.js';
import type { PipelineDetail } from './protocol.js';
import { truncate } from './truncate.js';

/** Options that hold the application's own data, such as a fallback's value. */
const PRIVATE = new Set(['value', 'result', 'error', 'choices']);
const BUILT_IN = new Set<string>(STANDARD_ORDER);

export function strategiesOf({ strategies }: Engine): PipelineDetail['strategies'] {
  return strategies.map(({ strategy: { kind, name, options } }) => ({
    kind,
    name,
    options: (BUILT_IN.has(kind) ? rowsOf : customRowsOf)(options).filter(
      ([key]) => key !== 'name',
    ),
  }));
}

/** The names of the pipelines that a call of this one uses: itself, and those that lend to it. */
export function pipelinesUsedBy({ declared, strategies }: ResolvedPipeline): string[] {
  const names = [
    declared.hidden ? undefined : declared.name,
    declared.base,
    ...(declared.borrowed?.values() ?? []),
    ...strategies.map(({ owner }) => owner.name),
  ];
  return [...new Set(names)].filter((name) => name !== undefined);
}

export function methodsOf(name: string, { binder, registry }: Runtime): PipelineDetail['methods'] {
  const methods = [...binder.classes].flatMap((bound) => [...bound.methods.values()]);
  return methods.flatMap((method) => {
    const planned = registry.find(method.name);
    if (!planned || !pipelinesUsedBy(planned).includes(name)) return [];
    const { base, borrowed = [] } = planned.declared;
    const borrows = [...borrowed].filter(([, lender]) => lender === name).map(([kind]) => kind);
    return { name: method.name, borrows: base !== name && borrows[0] ? borrows : undefined };
  });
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
