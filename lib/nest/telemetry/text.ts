import { isDurationText } from '../../core/time/duration.js';
import { truncate } from '../../core/util/truncate.js';
import { isPlainObject } from '../../core/util/values.js';

/** Controls, line and paragraph separators, and the marks that reorder text on screen. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Spells out whatever could start another line or steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The most of any one value, or error, that a log line shows. */
export const LONGEST_VALUE = 300;

/** Bare where that is unambiguous, so that a value cannot pass for another field. */
export function quote(text: string): string {
  const clipped = truncate(text, LONGEST_VALUE);
  return /^[\w.:/@#-]+$/.test(clipped) ? clipped : JSON.stringify(clipped);
}

/** These hold what a call returns or throws. */
const RESULTS = new Set(['value', 'outcome', 'error']);

/** The options that a patch sets, with the values that are plainly settings. */
export function describePatch(patch: unknown, path: readonly string[] = []): string[] {
  const holdsResult = RESULTS.has(path.at(-1) ?? '');
  if (isPlainObject(patch) && !holdsResult && path.length < 3) {
    return Object.entries(patch).flatMap(([key, value]) =>
      value === undefined ? [] : describePatch(value, [...path, key]),
    );
  }
  const isSetting =
    typeof patch === 'number' || typeof patch === 'boolean' || isDurationText(patch);
  return [`${path.join('.')}=${isSetting && !holdsResult ? String(patch) : '…'}`];
}
