import type { ConfigProblem } from '../core/errors.js';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import type { Endpoints, Group } from './endpoints.js';
import type { HttpResilienceOptions } from './http.options.js';
import { originOf } from './request-info.js';
import { Tokens } from './tokens.js';

const AUTH = {
  token: 'function',
  refresh: 'function',
  origins: 'object',
  header: 'string',
  scheme: 'string',
};
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** Checks a client's options, and collects their problems. */
export class OptionsReader {
  readonly problems: ConfigProblem[] = [];

  /** Checks that `value` is an object, and the names and types of what it has. */
  fields(value: unknown, types: Record<string, string>, path: string): boolean {
    if (!isObject(value)) return this.expected(path, 'an object', value);
    for (const [key, type] of Object.entries(types)) {
      const found = value[key];
      if (found !== undefined && type !== 'any' && (typeof found !== type || found === null))
        this.expected(
          `${path}.${key}`,
          type === 'object' ? 'an object or a list' : `a ${type}`,
          found,
        );
    }
    // Only plain objects are checked for unknown keys: a service instance has fields of its own.
    for (const key of isPlainObject(value) ? Object.keys(value) : []) {
      if (Object.hasOwn(types, key)) continue;
      const message = `unknown option; ${suggest(key, Object.keys(types))}`;
      this.problems.push({ path: `${path}.${key}`, message });
    }
    return true;
  }

  endpoints(value: unknown): Endpoints {
    const path = 'options.endpoints';
    const long = this.longForm(value, 'groups', { groups: 'object', selection: 'string' }, path);
    const { selection = 'ordered' } = long;
    if (selection !== 'ordered' && selection !== 'weighted')
      this.expected(`${path}.selection`, "'ordered' or 'weighted'", selection);
    const groups = this.list(long.groups, path, (group, at) => this.group(group, at));
    return { groups, weighted: selection === 'weighted' };
  }

  auth(auth: NonNullable<HttpResilienceOptions['auth']>, known: string[]): Tokens | undefined {
    const path = 'options.auth';
    if (!isObject(auth) || !this.fields(auth, AUTH, path)) return undefined;
    if (auth.refresh === undefined) this.expected(`${path}.refresh`, 'a function', undefined);
    this.headerName(auth.header, `${path}.header`);
    const { origins = [] } = auth;
    const isEmpty = Array.isArray(origins) && origins.length === 0;
    const own = isEmpty
      ? []
      : this.list(origins, `${path}.origins`, (it, at) => this.origin(it, at));
    if (isEmpty && known.length === 0) {
      const message =
        'is required when the client has no endpoints or base URL. List the origins that the token may be sent to.';
      this.problems.push({ path: `${path}.origins`, message });
    }
    return this.problems.length > 0 ? undefined : new Tokens(auth, new Set([...known, ...own]));
  }

  /** @param own The client's origins. One that has none takes the origin of each request for its own. */
  propagate(value: unknown, own: string[]): (origin: string) => boolean {
    const path = 'options.propagate';
    if (value === undefined || value === false) return () => false;
    if (value === true) return (origin) => own.length === 0 || own.includes(origin);
    if (!Array.isArray(value)) this.expected(path, 'true, false or a list of origins', value);
    const listed = Array.isArray(value)
      ? this.list(value, path, (it, at) => this.origin(it, at))
      : [];
    return (origin) => listed.includes(origin);
  }

  headerName(value: unknown, path: string): void {
    if (typeof value === 'string' && !HEADER_NAME.test(value))
      this.expected(path, 'the name of a header', value);
  }

  bufferBody(value: unknown, path: string): void {
    const isValid = typeof value === 'number' ? value > 0 : typeof (value ?? false) === 'boolean';
    if (!isValid) this.expected(path, 'true, false or a number of bytes above 0', value);
  }

  private group(value: unknown, path: string): Group {
    const given = typeof value === 'string' ? [value] : value;
    const group = this.longForm(
      given,
      'endpoints',
      { endpoints: 'object', weight: 'number' },
      path,
    );
    const endpoints = this.list(group.endpoints, path, (item, at) => {
      const { url, weight } = this.longForm(item, 'url', { url: 'string', weight: 'number' }, at);
      const origin = this.origin(url, at);
      const path = origin && new URL(url as string).pathname.replace(/\/+$/, '');
      return { origin, path, weight: this.weight(weight, at) };
    });
    return { endpoints, weight: this.weight(group.weight, path) };
  }

  /** A bare value stands for the option `key`. */
  private longForm(
    value: unknown,
    key: string,
    types: Record<string, string>,
    path: string,
  ): Record<string, unknown> {
    return isPlainObject(value) && this.fields(value, types, path) ? value : { [key]: value };
  }

  private list<T>(value: unknown, path: string, read: (item: unknown, path: string) => T): T[] {
    if (Array.isArray(value) && value.length > 0)
      return value.map((item, index) => read(item, `${path}[${index}]`));
    this.expected(path, 'a list that is not empty', value);
    return [];
  }

  private origin(value: unknown, path: string): string {
    const origin = originOf(value);
    if (!origin) this.expected(path, "an origin such as 'https://api.example.com'", value);
    return origin ?? '';
  }

  private weight(value: unknown, path: string): number {
    if (typeof value !== 'number') return 1;
    if (!(value > 0 && value < Infinity))
      this.expected(`${path}.weight`, 'a number above 0', value);
    return value;
  }

  expected(path: string, what: string, found: unknown): false {
    this.problems.push({ path, message: `expected ${what}, found ${show(found)}` });
    return false;
  }
}
