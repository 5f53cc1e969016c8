import type { z } from 'zod';
import type { ConfigProblem } from '../core/errors.js';
import { joinPath } from '../core/schema/check.js';
import type { Section } from '../core/schema/section.js';
import { isPlainObject } from '../core/util/values.js';
import { type Forms, formsOf, spelledAs } from './forms.js';
import { ambiguityIn, bare, isNumeric, readFlag, readNumber, readScalar } from './scalars.js';

/**
 * Gives `value` as code would write it: keys in camel case, values of their real types. Functions,
 * instances and users' own values are untouched, and so is a value that cannot be parsed, which the
 * schema then reports. An ambiguous value is added to `problems` and left out.
 */
export function normalise(
  schema: z.ZodType,
  value: unknown,
  path: string,
  problems: ConfigProblem[],
): unknown {
  const forms = formsOf(schema);
  if (forms.anything) return value;
  if (isPlainObject(value)) {
    return forms.shape ? readOptions(forms.shape, value, path, problems) : value;
  }
  if (forms.section) return readShorthand(forms.section, value, path, problems);

  const readList = (item: z.ZodType, list: unknown[]): unknown[] =>
    list.map((each, index) => normalise(item, each, joinPath(path, [index]), problems));
  if (Array.isArray(value)) return forms.item ? readList(forms.item, value) : value;
  if (typeof value !== 'string' && typeof value !== 'number') return value;

  // A budget's ratio is a plain number, since it may exceed 1, yet people write it as a percentage.
  if (forms.number && /(^|\.)ratio$/.test(path)) forms.ratio = true;
  const message = ambiguityIn(forms, value);
  if (message) {
    problems.push({ path, message });
    return undefined;
  }
  const list = itemsIn(forms, value);
  return forms.item && list ? readList(forms.item, list) : readScalar(forms, value);
}

function readOptions(
  shape: Record<string, z.ZodType>,
  given: Record<string, unknown>,
  path: string,
  problems: ConfigProblem[],
): Record<string, unknown> {
  // Maps, because `__proto__` must stay an ordinary, unknown key.
  const options = new Map<string, unknown>();
  const spellings = new Map<string, string>();
  for (const [written, value] of Object.entries(given)) {
    const key = spelledAs(written, Object.keys(shape));
    const schema = key && shape[key];
    if (!key || !schema) {
      options.set(written, value);
    } else if (spellings.has(key)) {
      const message = `is set twice, as ${spellings.get(key)} and as ${written}; keep one`;
      problems.push({ path: joinPath(path, [written]), message });
    } else {
      spellings.set(key, written);
      // YAML gives null for a key whose content is missing or commented out.
      if (value === null && !formsOf(schema).anything) continue;
      options.set(key, normalise(schema, value, joinPath(path, [key]), problems));
    }
  }
  return Object.fromEntries(options);
}

/** Parses an on/off word, or a shorthand by the schema of its option, without expanding it. */
function readShorthand(
  section: Section,
  value: unknown,
  path: string,
  problems: ConfigProblem[],
): unknown {
  const text = typeof value === 'string' ? bare(value) : '';
  const flag = readFlag(text);
  if (flag !== undefined) return flag;

  const probe = readNumber(text) ?? value;
  const expanded = section.expand(probe);
  const key = isPlainObject(expanded) && Object.keys(expanded).find((k) => expanded[k] === probe);
  const schema = key && section.shape[key];
  return schema ? normalise(schema, value, path, problems) : value;
}

/** The items of a list written on one line, or the lone item where only a list will do. */
function itemsIn(forms: Forms, value: string | number): unknown[] | undefined {
  if (!forms.item || forms.text || formsOf(forms.item).shape) return undefined;
  const text = bare(String(value));
  const inner = /^\[(.*)\]$/s.exec(text)?.[1];
  if (inner?.trim() === '') return [];
  if (inner !== undefined || text.includes(','))
    return (inner ?? text).replace(/,\s*$/, '').split(',');
  return isNumeric(forms) ? undefined : [value];
}
