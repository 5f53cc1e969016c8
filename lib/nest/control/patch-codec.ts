import { type ConfigProblem, ResilienceConfigError } from '../../core/errors.js';
import { joinPath } from '../../core/schema/check.js';
import { isObject, isPlainObject } from '../../core/util/values.js';

// A stored patch is JSON. What JSON lacks is written as {"$": "Infinity"}, and so a key of the
// user's that starts with `$` gets one more.
const SPECIAL = new Map<string, unknown>([
  ['Infinity', Infinity],
  ['-Infinity', -Infinity],
  ['NaN', NaN],
  ['undefined', undefined],
]);

/** @throws ResilienceConfigError with the path of everything that is not data. */
export function encodePatch(patch: unknown, path: string): string {
  const problems: ConfigProblem[] = [];

  const encode = (value: unknown, path: string, outer: unknown[]): unknown => {
    if (value === undefined) return { $: 'undefined' };
    if (typeof value === 'number') return Number.isFinite(value) ? value : { $: String(value) };
    if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
    const inner = (item: unknown, key: string | number): unknown =>
      encode(item, joinPath(path, [key]), [...outer, value]);

    const isCycle = outer.includes(value);
    if (!isCycle && Array.isArray(value)) return Array.from(value, inner);
    if (!isCycle && isPlainObject(value)) {
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [key.replace(/^\$/, '$$$$'), inner(item, key)]),
      );
    }
    const found = isCycle ? 'a cycle' : kindOf(value);
    const message = `${found} cannot be stored for the other replicas; give plain data, or set it in code`;
    problems.push({ path, message });
    return null;
  };

  const data = encode(patch, path, []);
  if (problems.length > 0) throw new ResilienceConfigError(problems);
  return JSON.stringify(data);
}

/** @throws SyntaxError for text that is not JSON. */
export function decodePatch(text: string): unknown {
  return decode(JSON.parse(text));
}

function decode(data: unknown): unknown {
  if (Array.isArray(data)) return data.map(decode);
  if (!isObject(data)) return data;
  if (typeof data.$ === 'string' && SPECIAL.has(data.$)) return SPECIAL.get(data.$);
  return Object.fromEntries(
    Object.entries(data).map(([key, item]) => [key.replace(/^\$\$/, '$'), decode(item)]),
  );
}

function kindOf(value: unknown): string {
  if (typeof value === 'function') return 'a function or class';
  return isObject(value) ? 'an instance of a class' : `a ${typeof value}`;
}
