import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { show } from '../core/util/show.js';
import { suggest } from '../core/util/suggest.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import { createPipeline } from '../pipeline/create-pipeline.js';
import type { Pipeline } from '../pipeline/pipeline.js';
import type { Endpoints, Group } from './endpoints.js';
import type { HttpPipeline, HttpRequestInfo, HttpResilienceOptions } from './http.options.js';
import { originOf } from './request-info.js';
import { Tokens } from './tokens.js';

/** A client's checked options, and the state that its requests share. */
export interface ClientSettings {
  pipelineFor(request: HttpRequestInfo): Pipeline;
  readonly idempotencyKey: boolean;
  readonly retryUnsafeMethods: boolean;
  readonly endpoints: Endpoints | undefined;
  readonly tokens: Tokens | undefined;
}

const OPTIONS = {
  fetch: 'function',
  idempotencyKey: 'boolean',
  retryUnsafeMethods: 'boolean',
  endpoints: 'object',
  auth: 'object',
};
const AUTH = {
  token: 'function',
  refresh: 'function',
  origins: 'object',
  header: 'string',
  scheme: 'string',
};
const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;

/** @throws ResilienceConfigError with every mistake in the options. */
export function settingsOf(
  pipeline: HttpPipeline,
  options: HttpResilienceOptions,
  baseUrl?: string,
): ClientSettings {
  const reader = new Reader();
  if (typeof pipeline !== 'function' && !isPipeline(pipeline) && !isPlainObject(pipeline))
    reader.expected('pipeline', 'a Pipeline, an object definition or a function', pipeline);
  if (!reader.fields(options, OPTIONS, 'options')) throw new ResilienceConfigError(reader.problems);
  const endpoints = options.endpoints && reader.endpoints(options.endpoints);
  const origins = (endpoints?.groups ?? []).flatMap((group) =>
    group.endpoints.map((it) => it.origin),
  );
  const tokens = options.auth && reader.auth(options.auth, origins.concat(originOf(baseUrl) ?? []));
  if (reader.problems.length > 0) throw new ResilienceConfigError(reader.problems);
  const { idempotencyKey = false, retryUnsafeMethods = false } = options;
  return { pipelineFor: chooser(pipeline), idempotencyKey, retryUnsafeMethods, endpoints, tokens };
}

function chooser(source: HttpPipeline): ClientSettings['pipelineFor'] {
  if (typeof source !== 'function') {
    const pipeline = isPipeline(source) ? source : createPipeline(source);
    return () => pipeline;
  }
  return (request) => {
    const chosen = source(request);
    if (isPipeline(chosen)) return chosen;
    // A definition built for each request would forget its circuits and limits each time.
    const message = `the function must give a Pipeline, such as one from createPipeline, found ${show(chosen)}`;
    throw new ResilienceConfigError([{ path: 'pipeline', message }]);
  };
}

/** Tests by shape, since the pipeline may come from the package's other build (ESM or CommonJS). */
function isPipeline(value: unknown): value is Pipeline {
  return isObject(value) && typeof value.execute === 'function' && typeof value.run === 'function';
}

class Reader {
  readonly problems: ConfigProblem[] = [];

  /** Checks that `value` is an object, and the names and types of what it has. */
  fields(value: unknown, types: Record<string, string>, path: string): boolean {
    if (!isObject(value)) return this.expected(path, 'an object', value);
    for (const [key, type] of Object.entries(types)) {
      const found = value[key];
      if (found !== undefined && (typeof found !== type || found === null))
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
    if (typeof auth.header === 'string' && !HEADER_NAME.test(auth.header))
      this.expected(`${path}.header`, 'the name of a header', auth.header);
    const { origins = [] } = auth;
    const isEmpty = Array.isArray(origins) && origins.length === 0;
    const own = isEmpty
      ? []
      : this.list(origins, `${path}.origins`, (it, at) => this.origin(it, at));
    if (isEmpty && known.length === 0) {
      const message =
        'is required without endpoints or a base URL: the origins that may get the token';
      this.problems.push({ path: `${path}.origins`, message });
    }
    return this.problems.length > 0 ? undefined : new Tokens(auth, new Set([...known, ...own]));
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
      return { origin: this.origin(url, at), weight: this.weight(weight, at) };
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
