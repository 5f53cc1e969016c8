import * as z from 'zod';
import { isPlainObject } from '../util/values.js';

type Shape = Record<string, z.ZodType>;

export interface SectionRules<Settings, Complete> {
  /** Turns a shorthand, such as a bare duration, into the options that it stands for. */
  shorthand?: (value: unknown) => unknown;
  /** Groups of options that rule each other out. In a merge, the later source picks the group. */
  alternatives?: readonly (readonly string[])[];
  /** Finds options that are each valid, but wrong in combination. */
  check?: (settings: Settings) => { key?: string; message: string; isOmission?: true } | undefined;
  /** Fills in the defaults that depend on other options. */
  complete?: (settings: Settings) => Complete;
}

/** What merging, and reading a file, need to know about a group of options. */
export interface Section {
  readonly shape: Shape;
  readonly alternatives: readonly (readonly string[])[];
  /** Gives the long form of `true` and of a shorthand. */
  expand(value: unknown): unknown;
}

export type SettingsOf<Schema extends z.ZodType> = NonNullable<z.output<Schema>>;

const sections = new WeakMap<z.ZodType, Section>();

/** Marks a message that is complete as it stands, unlike the noun phrases of fields. */
export const SENTENCE = { sentence: true };

/** A group of options. `true` gives its defaults; `false` and `undefined` leave it out. */
export function section<S extends Shape, Complete = z.output<z.ZodObject<S>>>(
  shape: S,
  rules: SectionRules<z.output<z.ZodObject<S>>, Complete> = {},
): z.ZodOptional<z.ZodType<NoInfer<Complete> | undefined>> {
  const { shorthand, alternatives = [], check, complete } = rules;
  const expand = (value: unknown): unknown => {
    if (value === true) return {};
    if (value === false || value === undefined) return undefined;
    return shorthand && !isPlainObject(value) ? shorthand(value) : value;
  };

  const options = z
    .strictObject(shape, {
      error: ({ code }) =>
        code === 'unrecognized_keys' ? Object.keys(shape).join(' ') : 'an object of options',
    })
    .superRefine((settings, context) => {
      const found = check?.(settings);
      if (!found) return;
      const path = found.key ? [found.key] : [];
      const params = { ...SENTENCE, isOmission: found.isOmission, isOfSection: true };
      context.addIssue({ code: 'custom', path, message: found.message, params });
    })
    .transform((settings) => complete?.(settings) ?? (settings as Complete));

  const schema = z
    .preprocess((value, context) => {
      const expanded = expand(value);
      const message = conflictIn(expanded, alternatives);
      if (message) context.addIssue({ code: 'custom', message, params: SENTENCE });
      return expanded;
    }, options.optional())
    .optional();
  sections.set(schema, { shape, alternatives, expand });
  return schema;
}

export function sectionOf(schema: z.ZodType | undefined): Section | undefined {
  return schema && sections.get(schema);
}

function conflictIn(options: unknown, groups: Section['alternatives']): string | undefined {
  if (!isPlainObject(options)) return undefined;
  const given = groups.flatMap((keys) => keys.find((key) => options[key] !== undefined) ?? []);
  return given.length > 1 ? `${given.join(' and ')} rule each other out; keep one` : undefined;
}
