import { DOTTED_THOUSANDS } from '../core/schema/number-text.js';
import { readDuration } from '../core/time/read-duration.js';
import { show } from '../core/util/show.js';
import { type Forms, spelledAs } from './forms.js';

const NUMBER = /^[+-]?(\d+(_\d{3})*(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i;
const STATUS = /^[1-5]\d\d$/;
const INFINITY = /^(\+?\.?inf|infinity|infinite)$/i;
const PERCENTILE = /^p[\d.]+$/i;
const LONGEST_QUANTITY = 100;

/** Without padding, and without the quotes that `docker --env-file` and `set` leave in a value. */
export function bare(written: string): string {
  const text = written.trim();
  return (/^(["'])([^"']*)\1$/.exec(text)?.[2] ?? text).trim();
}

export function readFlag(text: string): boolean | undefined {
  if (/^(true|yes|on)$/i.test(text)) return true;
  return /^(false|no|off)$/i.test(text) ? false : undefined;
}

export function readNumber(text: string): number | undefined {
  return NUMBER.test(text) ? Number(text.replaceAll('_', '')) : undefined;
}

/**
 * The value that `written` stands for in a field with these forms, or else `written` itself.
 * Besides the forms in docs/reference/configuration.md:
 *
 * - A value may have spaces around it.
 * - Where there may be no limit, `infinite` and `inf` mean `Infinity`.
 * - `1` and `0` are booleans, except to switch a whole strategy.
 * - A duration's units are `ms`, `msec`, `millis`, `millisecond`; `s`, `sec`, `second`; `m`, `min`,
 *   `minute`; `h`, `hr`, `hour`; and `d`, `day`. The words may be plural, and larger units come
 *   first. Days are `P1DT2H` in ISO 8601, and `1.02:00:00.5` in .NET's form.
 * - A status or an error code matches whether it is quoted or not, and a lone one needs no brackets.
 *
 * `ambiguityIn` refuses a ratio of `50`, and `1,500`, `0,5`, `1.500`, `100,200`, `01:30` and `P1M`.
 */
export function readScalar(forms: Forms, written: string | number): unknown {
  const text = bare(String(written));
  const numeric = isNumeric(forms);
  if (forms.flag && !numeric && (text === '0' || text === '1')) return text === '1';
  if (typeof written === 'number') return forms.text && !numeric ? text : written;

  const word = (forms.flag ? readFlag(text) : undefined) ?? spelledAs(text, forms.words ?? []);
  if (word !== undefined) return word;
  // Where text is valid too, other digits stay text: '23505' is an error code of PostgreSQL.
  if (forms.text) return forms.number && STATUS.test(text) ? Number(text) : text;
  if (!numeric || text.length > LONGEST_QUANTITY) return written;
  return readNumber(text) ?? readQuantity(forms, text) ?? written;
}

function readQuantity(forms: Forms, text: string): number | string | undefined {
  if (INFINITY.test(text)) return Infinity;
  if (forms.duration) return PERCENTILE.test(text) ? text.toLowerCase() : readDuration(text);
  const percent = forms.ratio && text.endsWith('%') && readNumber(text.slice(0, -1).trim());
  // Rounded, or 1.1% would be 0.011000000000000001.
  return typeof percent === 'number' ? Number((percent / 100).toPrecision(15)) : undefined;
}

/** If `written` is ambiguous, gives a message that says why and how to write each meaning. */
export function ambiguityIn(forms: Forms, written: string | number): string | undefined {
  if (!isNumeric(forms) || forms.text) return undefined;
  const text = bare(String(written));
  const ambiguous = (why: string): string => `${show(written)} is ambiguous: ${why}`;
  const number = readNumber(text) ?? NaN;

  if (forms.ratio && !forms.number && number > 1 && number <= 100) {
    return ambiguous(
      `expected a number from 0 to 1; write ${number}% or ${Number((number / 100).toPrecision(15))}`,
    );
  }
  if (typeof written === 'number') return undefined;
  if (/\d,\d/.test(text) && !(forms.item && text.startsWith('['))) {
    const list = forms.item ? ', and a list as [1, 500]' : '';
    return ambiguous(`a comma can mark thousands or decimals; write numbers as 1500 or 1.5${list}`);
  }
  if (!forms.ratio && DOTTED_THOUSANDS.test(text)) {
    return ambiguous(`a dot can mark thousands; write ${text.replace('.', '')} or ${number}`);
  }
  if (forms.duration && /^\d+:\d+$/.test(text)) {
    return ambiguous(
      'it can be hours and minutes, or minutes and seconds; write hh:mm:ss or 1m30s',
    );
  }
  if (forms.duration && /^p\d+m$/i.test(text)) {
    return ambiguous(
      `it counts months, which vary in length; for minutes write PT${text.slice(1)}`,
    );
  }
  return undefined;
}

export function isNumeric(forms: Forms): boolean {
  return Boolean(forms.number ?? forms.ratio ?? forms.duration);
}
