import { isObject } from '../util/values.js';

// Anything can be thrown, also an object whose getters throw. Judging it must not replace the
// caller's error with another, so this folder looks at errors only through these functions.

/** `value[key]`, or `undefined` if `value` is no object or the getter throws. */
export function read(value: unknown, key: PropertyKey): unknown {
  try {
    return isObject(value) ? value[key] : undefined;
  } catch {
    return undefined;
  }
}

/** As `read`, along several keys. */
export function readPath(value: unknown, ...keys: string[]): unknown {
  return keys.reduce(read, value);
}

/** As `read`, but gives `''` for anything other than a string. */
export function readText(value: unknown, key: string): string {
  const text = read(value, key);
  return typeof text === 'string' ? text : '';
}

/** What `look` gives, or `undefined` if it throws. */
export function safely<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}

export function isInstance(
  value: unknown,
  type: abstract new (...args: never[]) => unknown,
): boolean {
  try {
    return value instanceof type;
  } catch {
    return false;
  }
}

export function classNameOf(value: unknown): string | undefined {
  const type = read(value, 'constructor');
  return typeof type === 'function' ? safely(() => type.name) : undefined;
}
