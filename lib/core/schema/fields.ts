import * as z from 'zod';
import type { FailureMatcher, ShouldHandle } from '../failure/failure.js';
import { type Duration, DURATION_PATTERN, toMilliseconds } from '../time/duration.js';
import { respell } from '../time/read-duration.js';
import { fromText } from './number-text.js';

// Each field's error is a noun phrase, which `check` turns into "expected …, found …".
// A custom field's `meta` is its JSON Schema form, or `CODE_ONLY` where data cannot express it.

/** The `meta` of a field that takes a function or an instance, and so has no place in a file. */
export const CODE_ONLY = { codeOnly: true };

/** Tags the numbers that people write with a unit, which their type alone does not tell. */
export const quantities = z.registry<{ kind: 'duration' | 'ratio' | 'infinity' }>();

/**
 * A value that passes `test`. Zod takes a failed `custom` for the member of a union that was meant
 * and reports it alone, so this one fails as a wrong type does, and every member is named.
 */
export function passing<T>(
  test: (value: unknown) => boolean,
  expected: string,
  params?: Record<string, unknown>,
): z.ZodType<T> {
  return z.custom<T>().check(({ value, issues }) => {
    if (!test(value)) issues.push({ code: 'custom', message: expected, input: value, params });
  });
}

/** Also takes the number as text, which is how environment variables give it. */
export function orText<T>(schema: z.ZodType<T>): z.ZodType<T> {
  return z.preprocess(fromText, schema);
}

export function numberFrom(min: number): z.ZodType<number> {
  const expected = `a number of ${min} or more`;
  return orText(z.number(expected).min(min, expected));
}

export function integerFrom(min: number, max?: number): z.ZodType<number> {
  const expected = `a whole number ${max ? `from ${min} to ${max}` : `of ${min} or more`}`;
  const integer = z.number(expected).int(expected).min(min, expected);
  return orText(max ? integer.max(max, expected) : integer);
}

export const infinity = passing<number>((value) => value === Infinity, 'Infinity')
  .meta({ type: 'string', enum: ['Infinity'] })
  .register(quantities, { kind: 'infinity' });

/** A whole number, or `Infinity` for no limit. */
export function countFrom(min: number): z.ZodType<number> {
  return z.union([integerFrom(min), orText(infinity)]);
}

const RATIO = 'a number from 0 to 1, such as 0.5 for 50%';
export const ratio = orText(
  z.number(RATIO).min(0, RATIO).max(1, RATIO).register(quantities, { kind: 'ratio' }),
);

export const flag = z.boolean('true or false');

export const text = z.string('a string').min(1, 'a string that is not empty');

export function oneOf<const Values extends readonly string[]>(
  ...values: Values
): z.ZodType<Values[number]> {
  return z.enum(values, values.map((value) => `'${value}'`).join(' or '));
}

function durationField(expected: string, zero: boolean): z.ZodType<number> {
  const allowed = (ms: number): boolean => (zero ? ms >= 0 : ms > 0);
  const isAllowed = (value: unknown): boolean =>
    (typeof value === 'string' ? DURATION_PATTERN.test(value) : typeof value === 'number') &&
    !Number.isNaN(value) &&
    allowed(toMilliseconds(value as Duration));
  const milliseconds = passing<Duration>(isAllowed, expected, { respell })
    .meta({
      anyOf: [
        { type: 'number', [zero ? 'minimum' : 'exclusiveMinimum']: 0 },
        // Files spell durations in many ways; each has a digit or is a word for infinity.
        { type: 'string', pattern: '[0-9]|[Ii][Nn][Ff]', examples: ['250ms', '2s', '1m30s'] },
      ],
    })
    .transform(toMilliseconds)
    .register(quantities, { kind: 'duration' });
  return orText(milliseconds);
}

/** A length of time above zero, as milliseconds. */
export const duration = durationField("a duration above 0, such as 250, '1.5s' or '2m'", false);

/** A length of time that may be zero, as milliseconds. */
export const delay = durationField("a duration such as 0, 250, '1.5s' or '2m'", true);

export function callback<F>(): z.ZodType<NonNullable<F>> {
  return passing<NonNullable<F>>((value) => typeof value === 'function', 'a function').meta(
    CODE_ONLY,
  );
}

/** Any value at all, taken as it is. */
export const anything = z.unknown();

export function listOf<T>(item: z.ZodType<T>): z.ZodType<T[]> {
  return z.array(item, 'a list').min(1, 'a list that is not empty');
}

const MATCHER = 'an error class, name or code, or an HTTP status';
const matcher = z.union([
  z.string(MATCHER).min(1, MATCHER),
  z.number(MATCHER).int(MATCHER),
  // `instanceof` throws for a function without a prototype, such as an arrow function.
  passing((value) => typeof value === 'function' && value.prototype !== undefined, MATCHER).meta(
    CODE_ONLY,
  ),
]);

/** An error class given bare would be called as a predicate, and so handle everything or throw. */
const predicate = passing(
  (value) => typeof value === 'function' && !isErrorClass(value),
  'a function of { outcome }',
).meta(CODE_ONLY);

export const matchers = z.array(
  matcher,
  'a list of error classes, names, codes or statuses',
) as z.ZodType<readonly FailureMatcher[]>;

export const shouldHandle = z.union([matchers, predicate]) as z.ZodType<ShouldHandle>;

function isErrorClass(value: { prototype?: unknown }): boolean {
  const prototype = value.prototype as { message?: unknown } | undefined;
  return typeof prototype?.message === 'string';
}
