const NUMBER = /^([+-]?(\d+(\.\d+)?|\.\d+)|Infinity)$/;

/** Matches numbers like `1.500`: one and a half in some countries, fifteen hundred in others. */
export const DOTTED_THOUSANDS = /^[1-9]\d{0,2}\.\d{3}$/;

/**
 * The text that a call may give in place of a number or a duration. A `string` that is known only
 * at run time, as from `ConfigService`, is checked at start-up. A literal is checked by the compiler.
 */
export type NumberText<Given extends string> = string extends Given ? Given : `${number}`;

/**
 * The number that text such as `'3'` or `'0.5'` stands for; any other value is returned as it is.
 * `Number()` alone would take an empty variable for 0.
 */
export function fromText(value: unknown): unknown {
  if (typeof value !== 'string') return value;
  const text = value.trim();
  return NUMBER.test(text) && !DOTTED_THOUSANDS.test(text) ? Number(text) : value;
}
