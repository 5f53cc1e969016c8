import { isDurationText } from '../../core/time/duration.js';
import { truncate } from '../../core/util/truncate.js';
import { isPlainObject } from '../../core/util/values.js';

/** Controls, line and paragraph separators, and the marks that reorder text on screen. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Escapes every character that could start another line or control a terminal. */
export function oneLine(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The most of any one value, or error, that a log line shows. */
export const LONGEST_VALUE = 300;

/** Quotes a value unless it is a plain word, so that it cannot be mistaken for another field. */
export function quote(text: string): string {
  const clipped = truncate(text, LONGEST_VALUE);
  return /^[\w.:/@#-]+$/.test(clipped) ? clipped : JSON.stringify(clipped);
}

/** Options that hold a call's result or error, or a cache's store. Their values are never logged. */
const PRIVATE = new Set(['value', 'outcome', 'error', 'store']);

/** Lists a patch's options for the log. Only numbers, flags and durations show their values. */
export function describePatch(patch: unknown, path: readonly string[] = []): string[] {
  const isPrivate = PRIVATE.has(path.at(-1) ?? '');
  if (isPlainObject(patch) && !isPrivate && path.length < 3) {
    return Object.entries(patch).flatMap(([key, value]) =>
      value === undefined ? [] : describePatch(value, [...path, key]),
    );
  }
  const isSetting =
    typeof patch === 'number' || typeof patch === 'boolean' || isDurationText(patch);
  return [`${path.join('.')}=${isSetting && !isPrivate ? String(patch) : '…'}`];
}
