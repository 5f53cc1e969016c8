import { statusOf } from '../../core/failure/failure.js';
import { isDurationText } from '../../core/time/duration.js';
import { isObject, isPlainObject } from '../../core/util/values.js';

/** Controls, line and paragraph separators, and the marks that reorder text on screen. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** Spells out whatever could start another line or steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function clip(text: string, length = 300): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

/** Bare where that is unambiguous, so that a value cannot pass for another field. */
export function quote(text: string): string {
  const clipped = clip(text);
  return /^[\w.:/@#-]+$/.test(clipped) ? clipped : JSON.stringify(clipped);
}

/** Names an error without its other properties, which may hold a request and its credentials. */
export function describeError(error: unknown): string {
  if (!isObject(error)) return typeof error === 'function' ? 'a function' : String(error);
  try {
    const { name, message, code } = error;
    const tag = statusOf(error) ?? code;
    return (
      (typeof name === 'string' ? name : 'an object') +
      (typeof tag === 'string' || typeof tag === 'number' ? ` (${tag})` : '') +
      (typeof message === 'string' && message ? `: ${message}` : '')
    );
  } catch {
    return 'an unreadable object';
  }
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
