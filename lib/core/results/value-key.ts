import { types } from 'node:util';
import { isPlainObject } from '../util/values.js';
import { judgeClass } from './data-class.js';

/** Thrown for a value that cannot be told apart from others by its content. */
export class Inexact extends Error {}

const DEEPEST = 100;

/** Gives the text that stands for a class. Its `id` is unique, but only within this process. */
export type ClassLabel = (id: number, name: string) => string;

/**
 * Text that is equal for two values only if they are equal in type and content. Keys in a cache's
 * store are made from it, so the text of a value must not change between releases.
 */
export function valueKey(
  value: unknown,
  label: ClassLabel,
  ancestors: readonly object[] = [],
): string {
  switch (typeof value) {
    case 'string':
      return JSON.stringify(value);
    case 'bigint':
      return `${value}n`;
    case 'function':
    case 'symbol':
      throw new Inexact(`a ${typeof value}`);
    case 'object':
      return value === null ? 'null' : objectKey(value, label, ancestors);
    default:
      return Object.is(value, -0) ? '-0' : String(value);
  }
}

function objectKey(value: object, label: ClassLabel, ancestors: readonly object[]): string {
  if (ancestors.includes(value)) throw new Inexact('a cycle');
  if (ancestors.length >= DEEPEST) throw new Inexact(`nesting deeper than ${DEEPEST}`);
  const inside = [...ancestors, value];
  const list = (items: Iterable<unknown>): string =>
    Array.from(items, (item) => valueKey(item, label, inside)).join();

  // Compare types by name: that accepts other realms' built-ins, but no subclass with hidden state.
  const prototype = Object.getPrototypeOf(value) as object | null;
  const name = prototype?.constructor?.name ?? 'Object';
  const type = extendsNamesake(prototype, name) ? '' : name;
  if (type === 'Object' && isPlainObject(value)) {
    if (hasHiddenKeys(value) || inheritsKeys(value))
      throw new Inexact('an object with hidden keys');
    return `{${list(propertiesOf(value))}}`;
  }
  if (type === 'Array' && Array.isArray(value)) {
    // Own keys come as indexes, then `length`, then any others.
    if (Reflect.ownKeys(value).at(-1) !== 'length') throw new Inexact('an array with named keys');
    return `[${list(value)}]`;
  }
  if (['Date', 'RegExp', 'Map', 'Set'].includes(type) && Object.keys(value).length > 0)
    throw new Inexact(`a ${type} with keys of its own`);
  if (type === 'Date' && types.isDate(value)) return `Date(${value.getTime()})`;
  if (type === 'RegExp' && types.isRegExp(value))
    return `RegExp(${list([value.source, value.flags, value.lastIndex])})`;
  if ((type === 'Map' && types.isMap(value)) || (type === 'Set' && types.isSet(value))) {
    return `${type}(${list(value)})`;
  }
  if (value instanceof URL && type === 'URL') return `URL(${list([value.href])})`;
  if (value instanceof URLSearchParams && type === 'URLSearchParams')
    return `Query(${list(value)})`;
  if (
    types.isTypedArray(value) &&
    ((type === 'Buffer' && Buffer.isBuffer(value)) || type === value[Symbol.toStringTag])
  ) {
    return `${type}(${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64')})`;
  }
  const id = classIdOf(value, name || 'an anonymous class');
  return `#${label(id, name)}{${list(propertiesOf(value))}}`;
}

/** Labels classes by name, which other processes can match, and refuses a second of one name. */
export function labelsByName(): ClassLabel {
  const ids = new Map<string, number>();
  return (id, name) => {
    if ((ids.get(name) ?? id) !== id)
      throw new Inexact(`an instance of one of two classes named ${JSON.stringify(name)}`);
    ids.set(name, id);
    return JSON.stringify(name);
  };
}

/** As in `class Map extends globalThis.Map`. */
function extendsNamesake(prototype: object | null, name: string): boolean {
  let base = prototype;
  while ((base &&= Object.getPrototypeOf(base) as object | null)) {
    if (base.constructor?.name === name) return true;
  }
  return false;
}

/** Identifies the class of an instance whose whole state is in its ordinary properties. */
function classIdOf(value: object, name: string): number {
  const refusal = (flaw: string): Inexact => new Inexact(`an instance of ${name}${flaw}`);
  const verdict = judgeClass((Object.getPrototypeOf(value) as object | null) ?? value);
  if ('flaw' in verdict) throw refusal(verdict.flaw);
  if (types.isProxy(value)) throw refusal(' behind a Proxy');
  if (hasHiddenKeys(value)) throw refusal(' with hidden keys');
  for (const key of Object.keys(value)) {
    const property = Object.getOwnPropertyDescriptor(value, key) as PropertyDescriptor;
    if (!('value' in property)) throw refusal(` with the accessor ${key}`);
  }
  return verdict.id;
}

/** Names and values in turn, in an order that does not depend on how the object was built. */
function propertiesOf(value: object): unknown[] {
  return Object.keys(value)
    .sort()
    .flatMap((key) => [key, (value as Record<string, unknown>)[key]]);
}

function hasHiddenKeys(value: object): boolean {
  return Reflect.ownKeys(value).length > Object.keys(value).length;
}

function inheritsKeys(value: object): boolean {
  return Object.keys((Object.getPrototypeOf(value) as object | null) ?? {}).length > 0;
}
