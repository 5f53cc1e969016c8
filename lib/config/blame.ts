import { isPlainObject } from '../core/util/values.js';

/**
 * Finds the index of the source, lowest priority first, to blame for the option at `path`: the last
 * that sets it or, for a missing option, the first that opened its section.
 */
export function blame(sources: readonly unknown[], path: string): number {
  const keys = path.split(/[.[]/);
  const depths = sources.map((source) => depthIn(source, keys));
  const deepest = Math.max(...depths);
  return deepest === Infinity ? depths.lastIndexOf(deepest) : depths.indexOf(deepest);
}

/** How many of the keys a source has; `Infinity` if it decides the value at their end. */
function depthIn(source: unknown, keys: readonly string[]): number {
  let value = source;
  for (const [depth, key] of keys.entries()) {
    // `true` keeps the values of earlier sources. A shorthand or a list sets everything inside it.
    if (!isPlainObject(value)) return value === true || depth === 0 ? depth : Infinity;
    if (!Object.hasOwn(value, key) || value[key] === undefined) return depth;
    value = value[key];
  }
  return Infinity;
}
