import type { z } from 'zod';
import type { ConfigProblem } from '../core/errors.js';
import { joinPath } from '../core/schema/check.js';
import { show } from '../core/util/show.js';
import { closest } from '../core/util/suggest.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import { definitionSchema } from '../pipeline/define/definition.js';
import { fold, formsOf, spelledAs } from './forms.js';
import { normalise } from './normalise.js';
import type { ConfigSource, Patch } from './source.js';
import { keysOf, MAX_DEPTH, tooDeep, Unreadable } from './tree.js';

const PREFIX = 'RESILIENCE__';
/** Matches a prefix that lacks an underscore too, but not Kubernetes' `RESILIENCE_SERVICE_HOST`. */
const OURS = /^RESILIENCE(?=_).*__/i;
const FORM = `expected ${PREFIX}<PIPELINE>__<OPTION>, with two underscores between the parts`;

/** What one segment of a variable's name refers to: an option or a list's item. */
interface KeyMatch {
  readonly key: string | number;
  readonly schema: z.ZodType;
}

/**
 * Reads the variables that start with `RESILIENCE__`. One that is empty counts as not set.
 *
 * A list's items are numbered from 0, without gaps. A shorthand such as `…__TIMEOUT=2s` may stand
 * beside another option of its strategy, such as `…__TIMEOUT__NAME`. Objects and weighted lists are
 * JSON. A fallback's `value` or a chaos `result` is JSON if it is valid JSON, and otherwise text,
 * but one that starts with `{` or `[` must be valid.
 */
export function readEnvVars(env: Record<string, string | undefined>): ConfigSource {
  const patches = new Map<string, VariablePatch>();
  const problems: ConfigProblem[] = [];
  for (const variable of variablesIn(env)) {
    const text = String(env[variable] ?? '').trim();
    const [name = '', ...segments] = variable.slice(PREFIX.length).split('__');
    const root = joinPath('pipelines', [name]);
    try {
      const prefixed = variable.toUpperCase().startsWith(PREFIX);
      if (
        !prefixed ||
        segments.length === 0 ||
        [name, ...segments].some((part) => fold(part) === '')
      ) {
        throw new Unreadable(FORM);
      }
      const steps = resolve(segments, root);
      const path = joinPath(
        root,
        steps.map(({ key }) => key),
      );
      const { schema = definitionSchema } = steps.at(-1) ?? {};
      const found: ConfigProblem[] = [];
      const value = normalise(schema, parse(schema, text, path), path, found);
      problems.push(...found.map((problem) => ({ ...problem, source: variable })));

      const patch = patches.get(name) ?? new VariablePatch(name);
      patches.set(name, patch);
      patch.set(steps, value, variable, path);
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      problems.push({ source: variable, path: error.path, message: error.message });
    }
  }
  return { patches: [...patches.values()], problems };
}

/** The names of those that are ours and have a value. Shorthands come before the options inside them,
 * and a list's items in their order. */
export function variablesIn(env: Record<string, string | undefined>): string[] {
  return Object.keys(env)
    .filter((variable) => OURS.test(variable) && String(env[variable] ?? '').trim() !== '')
    .sort((a, b) => sortKey(a).localeCompare(sortKey(b), 'en', { numeric: true }));
}

function sortKey(variable: string): string {
  return variable.split('__').map(fold).join(' ');
}

function resolve(segments: string[], root: string): KeyMatch[] {
  const steps: KeyMatch[] = [];
  let [schema, path]: [z.ZodType, string] = [definitionSchema, root];
  for (const segment of segments) {
    const { shape = {}, item, anything } = formsOf(schema);
    const known = Object.keys(shape);
    const key = item && /^\d+$/.test(segment) ? Number(segment) : spelledAs(segment, known);
    const next = typeof key === 'number' ? item : key && shape[key];
    if (key === undefined || !next) {
      const hint = anything ? `set ${path} as a whole, in JSON` : hintFor(segment, known);
      throw new Unreadable(`unknown option; ${hint}`, undefined, joinPath(path, [segment]));
    }
    steps.push({ key, schema: next });
    [schema, path] = [next, joinPath(path, [key])];
  }
  return steps;
}

function hintFor(segment: string, known: string[]): string {
  const shout = (key: string): string => key.replace(/[A-Z]/g, '_$&').toUpperCase();
  if (known.length === 0)
    return 'the option before it takes a single value and has no nested options';
  const outer = known.find((key) => segment.toUpperCase().startsWith(`${shout(key)}_`));
  if (outer) return `two underscores go between the parts, as in ${shout(outer)}__…`;
  const match = closest(fold(segment), known);
  return match ? `did you mean ${shout(match)}?` : `expected one of ${known.map(shout).join(', ')}`;
}

/** Objects, lists of them and users' own values are written in JSON. */
function parse(schema: z.ZodType, text: string, path: string): unknown {
  const { anything, shape, item } = formsOf(schema);
  const json = /^'.*'$/s.test(text) ? text.slice(1, -1) : text;
  const structured = /^(\{|\[\s*\{)/.test(json) && Boolean(anything ?? shape ?? item);
  if (!anything && !structured) return text;
  try {
    return JSON.parse(json);
  } catch {
    if (!/^[{[]/.test(json)) return json;
    throw new Unreadable(`expected valid JSON, found ${show(text)}`, undefined, path);
  }
}

class VariablePatch implements Patch {
  readonly options: Record<string, unknown> = {};
  /** The variable that set each path, or the first that set something inside it. */
  private readonly sources = new Map<string, string>();

  constructor(readonly name: string) {}

  set(steps: KeyMatch[], value: unknown, variable: string, path: string): void {
    const refuse = (message: string): Unreadable => new Unreadable(message, undefined, path);
    const keys: string[] = [];
    let parent: Record<PropertyKey, unknown> = this.options;
    this.note(keys, variable);

    for (const [index, { key, schema }] of steps.entries()) {
      if (Array.isArray(parent) && Number(key) > parent.length) {
        throw refuse(`item ${parent.length} is missing; number a list from 0, without gaps`);
      }
      keys.push(String(key));
      const [present, next] = [parent[key], steps[index + 1]];
      const conflict = (): Unreadable =>
        refuse(`conflicts with ${this.locate(keys.join('.')).source}; keep one`);
      if (!next) {
        if (present !== undefined) throw conflict();
        parent[key] = value;
        break;
      }
      const isList = typeof next.key === 'number';
      const empty = isList ? [] : {};
      const child =
        present === undefined ? empty : (formsOf(schema).section?.expand(present) ?? present);
      if (!isObject(child) || !(isList ? Array.isArray(child) : isPlainObject(child)))
        throw conflict();
      this.note(keys, variable);
      // A shorthand's options come from the variable that gave the shorthand.
      if (child !== present) this.noteAll(keys, child, this.locate(keys.join('.')).source);
      parent = parent[key] = child;
    }
    this.noteAll(keys, value, variable);
  }

  locate(path: string): { source: string; depth: number } {
    const keys = keysOf(path);
    while (keys.length > 0 && !this.sources.has(keys.join('.'))) keys.pop();
    return { source: this.sources.get(keys.join('.')) ?? PREFIX + this.name, depth: keys.length };
  }

  private note(keys: string[], variable: string): void {
    if (!this.sources.has(keys.join('.'))) this.sources.set(keys.join('.'), variable);
  }

  private noteAll(keys: string[], value: unknown, variable: string): void {
    if (keys.length > MAX_DEPTH) throw tooDeep();
    this.note(keys, variable);
    if (!isObject(value)) return;
    for (const [key, each] of Object.entries(value)) this.noteAll([...keys, key], each, variable);
  }
}
