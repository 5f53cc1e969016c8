import type { z } from 'zod';
import { quantities } from '../core/schema/fields.js';
import { type Section, sectionOf } from '../core/schema/section.js';

type Shape = Record<string, z.ZodType>;

/** The kinds of data that a schema takes, gathered from all its alternatives. */
export interface Forms {
  /** Accepts any value. It is the user's own data, and is never converted. */
  anything?: true;
  flag?: true;
  text?: true;
  number?: true;
  ratio?: true;
  duration?: true;
  infinity?: true;
  words?: string[];
  /** The schema of a list's items. */
  item?: z.ZodType;
  /** The schemas of an object's options. */
  shape?: Shape;
  section?: Section;
}

export function formsOf(schema: z.core.$ZodType, forms: Forms = {}): Forms {
  const section = sectionOf(schema as z.ZodType);
  if (section) return Object.assign(forms, { section, shape: section.shape, flag: true });
  const quantity = quantities.get(schema);
  if (quantity) return Object.assign(forms, { [quantity.kind]: true });

  const { def } = (schema as z.core.$ZodTypes)._zod;
  if ('innerType' in def) formsOf(def.innerType, forms);
  else if (def.type === 'pipe') [def.in, def.out].forEach((side) => formsOf(side, forms));
  else if (def.type === 'union') def.options.forEach((option) => formsOf(option, forms));
  else if (def.type === 'object') forms.shape = { ...forms.shape, ...(def.shape as Shape) };
  else if (def.type === 'array') forms.item = def.element as z.ZodType;
  else if (def.type === 'enum') forms.words = Object.values(def.entries).map(String);
  else if (def.type === 'boolean') forms.flag = true;
  else if (def.type === 'number') forms.number = true;
  else if (def.type === 'string') forms.text = true;
  else if (def.type === 'unknown') forms.anything = true;
  return forms;
}

/** What the camel, Pascal, kebab and snake spellings of a word have in common. */
export function fold(word: string): string {
  return word.replace(/[\s_-]/g, '').toLowerCase();
}

/** The one of `known` that `written` is a spelling of. */
export function spelledAs(written: string, known: readonly string[]): string | undefined {
  const folded = fold(written);
  return known.find((word) => fold(word) === folded);
}
