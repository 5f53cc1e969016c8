import type { z } from 'zod';
import { isPlainObject } from '../util/values.js';
import { sectionOf } from './section.js';

/**
 * Lays `patch` over `base`. Sections merge field by field once their shorthands are expanded, so
 * `true` keeps what is there. Anything else replaces, `false` removes, and `undefined` does
 * nothing.
 */
export function merge(schema: z.ZodType | undefined, base: unknown, patch: unknown): unknown {
  if (patch === undefined) return base;
  const section = sectionOf(schema);
  const [older, newer] = [section?.expand(base), section?.expand(patch)];
  if (!section || !isPlainObject(older) || !isPlainObject(newer)) return patch;

  // A Map, because `__proto__` must stay an ordinary, unknown key.
  const merged = new Map(Object.entries(older));
  const chosen = section.alternatives.find((keys) => keys.some((key) => newer[key] !== undefined));
  for (const keys of section.alternatives) {
    if (chosen && keys !== chosen) keys.forEach((key) => merged.delete(key));
  }
  for (const [key, value] of Object.entries(newer)) {
    merged.set(key, merge(section.shape[key], merged.get(key), value));
  }
  return Object.fromEntries(merged);
}
