import { types } from 'node:util';
import { isObject, isPlainObject } from '../../../core/util/values.js';

// A result is stored as JSON. What JSON lacks is written as {"$": type, "v": content}, and so is an
// object that has a `$` of its own. This is part of the stored format: see `format.ts`.

const REVIVERS = new Map<unknown, (content: never) => unknown>([
  ['undefined', () => undefined],
  ['number', (text: string) => Number(text)],
  ['bigint', (text: string) => BigInt(text)],
  ['Date', (time: number) => new Date(time)],
  ['Map', (entries: [unknown, unknown][]) => new Map(entries)],
  ['Set', (items: unknown[]) => new Set(items)],
  ['Buffer', (base64: string) => Buffer.from(base64, 'base64')],
  ['Uint8Array', (base64: string) => new Uint8Array(Buffer.from(base64, 'base64'))],
  ['Object', (entries: [string, unknown][]) => Object.fromEntries(entries)],
]);

/** @throws For a result that would come back as something else. The message holds none of its data. */
export function serialise(result: unknown): string {
  return JSON.stringify(toData(result, new Set()));
}

/** @throws For text that `serialise` did not write. */
export function deserialise(text: string): unknown {
  return fromData(JSON.parse(text));
}

function toData(value: unknown, ancestors: Set<object>): unknown {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'undefined':
      return { $: 'undefined' };
    case 'number':
      if (Object.is(value, -0)) return { $: 'number', v: '-0' };
      return Number.isFinite(value) ? value : { $: 'number', v: String(value) };
    case 'bigint':
      return { $: 'bigint', v: String(value) };
    case 'object': {
      if (value === null) return null;
      if (ancestors.has(value)) throw refusal('a cycle');
      ancestors.add(value);
      const data = objectToData(value, (inner) => toData(inner, ancestors));
      ancestors.delete(value);
      return data;
    }
    default:
      throw refusal(`a ${typeof value}`);
  }
}

function objectToData(value: object, convert: (inner: unknown) => unknown): unknown {
  if (isPlainObject(value)) {
    const entries = Object.entries(value).map(([key, inner]) => [key, convert(inner)] as const);
    if (Reflect.ownKeys(value).length > entries.length) throw refusal('an object with hidden keys');
    return Object.hasOwn(value, '$') ? { $: 'Object', v: entries } : Object.fromEntries(entries);
  }
  // Types are compared by name, which accepts the built-ins of other realms but not subclasses.
  const type = (Object.getPrototypeOf(value) as object).constructor.name;
  if (type === 'Array' && Array.isArray(value)) {
    // Own keys come as indexes, then `length`, then any others.
    if (Reflect.ownKeys(value).at(-1) !== 'length') throw refusal('an array with named keys');
    return Array.from(value, convert);
  }
  if (type === 'Date' && types.isDate(value)) return { $: type, v: convert(value.getTime()) };
  if ((type === 'Map' && types.isMap(value)) || (type === 'Set' && types.isSet(value)))
    return { $: type, v: Array.from(value, convert) };
  if ((type === 'Buffer' || type === 'Uint8Array') && types.isUint8Array(value))
    return { $: type, v: Buffer.from(value).toString('base64') };
  // As a plain object it would lose its methods, and its rules for hiding fields such as a password.
  throw refusal(`an instance of ${type || 'an anonymous class'}`);
}

function fromData(data: unknown): unknown {
  if (Array.isArray(data)) return data.map(fromData);
  if (!isObject(data)) return data;
  if (!Object.hasOwn(data, '$')) {
    for (const key of Object.keys(data)) data[key] = fromData(data[key]);
    return data;
  }
  const revive = REVIVERS.get(data.$);
  if (!revive) throw new TypeError('Unknown type in a stored result');
  return revive(fromData(data.v) as never);
}

function refusal(what: string): TypeError {
  return new TypeError(`The result holds ${what}, which a store cannot keep; return plain data`);
}
