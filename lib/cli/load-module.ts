import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { normalise } from '../config/normalise.js';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import { definitionSchema } from '../pipeline/define/definition.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { checkedFormOf } from '../pipeline/standalone.js';
import type { Terminal } from './terminal.js';
import { messageOf } from './text.js';

/** The options of `forRoot`, as a module gave them. Only the shape of `pipelines` is checked. */
export interface CodeOptions {
  readonly pipelines: Record<string, unknown>;
  readonly configFile?: unknown;
  readonly env?: unknown;
  readonly propagation?: unknown;
  readonly store?: unknown;
}

/** What a user's file exports. */
export interface Loaded {
  /** Nest modules, as classes or dynamic modules. */
  readonly roots: readonly object[];
  /** Absent if it has roots, or only built pipelines. */
  readonly options: CodeOptions | undefined;
  /** Those from `createPipeline` or a builder, which no file or variable changes. */
  readonly built: readonly DeclaredPipeline[];
}

const EXPECTED =
  'export a Nest module, pipelines made with createPipeline, or an object named `pipelines`. A default export also works if it is the pipelines, the options of forRoot, or a function that returns either';

/**
 * Runs a user's ES or CommonJS module, and finds the definitions among its exports. If it gives the
 * options of `forRoot`, their `configFile`, `env` and `propagation` are followed too.
 */
export async function loadModule(file: string, terminal: Terminal): Promise<Loaded> {
  const exports = exportsOf(await importFile(file, terminal));
  const modules = new Set(Object.values(exports).filter(isNestModule));
  // A class is complete only with what its dynamic module adds.
  for (const it of modules) if ('module' in it) modules.delete(it.module as object);
  const roots = [...modules];
  const built = builtAmong(exports);
  if (roots.length > 0) return { roots, options: undefined, built };

  const exported = chooseExport(exports);
  if (built.length > 0 && (exported === undefined || checkedFormOf(exported)))
    return { roots, options: undefined, built };
  const given = await evaluate(exported, file);
  if (isNestModule(given)) return { roots: [given], options: undefined, built };
  const isOptions = isObject(given) && ('pipelines' in given || 'configFile' in given);
  const options = isOptions ? given : { pipelines: given ?? null };
  const { pipelines: written = {} } = options;
  const all = await evaluate(written, file);
  if (!isPlainObject(all)) throw new Error(`${file}: has no definitions; ${EXPECTED}`);
  const pipelines = Object.fromEntries(Object.entries(all).filter(([, it]) => !checkedFormOf(it)));
  const isFactory = typeof exported === 'function';
  return {
    roots,
    options: { ...options, pipelines: isFactory ? withLooseValues(pipelines) : pipelines },
    built: builtAmong({ ...exports, ...all }),
  };
}

/** By what `@Module` records, since Nest may not be installed. */
function isNestModule(value: unknown): value is object {
  if (isPlainObject(value)) return typeof value.module === 'function';
  const keys =
    typeof value === 'function' && (Reflect as Partial<typeof Reflect>).getOwnMetadataKeys?.(value);
  return ['imports', 'providers', 'controllers'].some((key) => keys && keys.includes(key));
}

function builtAmong(values: Record<string, unknown>): DeclaredPipeline[] {
  const found = new Map<unknown, DeclaredPipeline>();
  for (const [key, value] of Object.entries(values)) {
    const checked = checkedFormOf(value);
    if (!checked || (key === 'default' && found.has(value))) continue;
    const { name = key } = value as { name?: string };
    found.set(value, { name, path: name, definition: {}, checked });
  }
  return [...found.values()];
}

async function importFile(file: string, terminal: Terminal): Promise<Record<string, unknown>> {
  const path = resolve(file);
  if (!existsSync(path)) throw new Error(`${file}: cannot be loaded: there is no file at ${path}`);
  try {
    return (await terminal.importModule(path)) as Record<string, unknown>;
  } catch (error) {
    const advice = /\.[cm]?tsx?$/.test(file)
      ? `. If Node ${process.versions.node} cannot run this TypeScript, give the compiled file, or install tsx and set NODE_OPTIONS='--import tsx'`
      : '';
    const [cause] = messageOf(error).split('\n');
    throw new Error(`${file}: cannot be loaded: ${cause}${advice}`, { cause: error });
  }
}

/** CommonJS that was compiled from ES syntax has its exports, a default too, inside `default`. */
function exportsOf(namespace: Record<string, unknown>): Record<string, unknown> {
  const inner = namespace.default;
  if (isObject(inner) && inner.__esModule) return inner;
  // Node finds the names of other CommonJS exports only where it can read them off the source.
  const isCommonJs = isPlainObject(inner) && namespace['module.exports'] === inner;
  const isKnown = (value: unknown): boolean => isNestModule(value) || Boolean(checkedFormOf(value));
  return isCommonJs && Object.values(inner).some(isKnown) ? inner : namespace;
}

function chooseExport(exports: Record<string, unknown>): unknown {
  const hasPipelines = (value: unknown): boolean => isObject(value) && 'pipelines' in value;
  if (hasPipelines(exports.default)) return exports.default;
  if (hasPipelines(exports)) return exports;
  const named = Object.values(exports);
  return exports.default ?? named.find(hasPipelines);
}

async function evaluate(value: unknown, file: string): Promise<unknown> {
  try {
    return await (typeof value === 'function' ? (value as () => unknown)() : value);
  } catch (error) {
    const advice = 'it is called without arguments, so export one that needs none';
    throw new Error(`${file}: its function threw "${messageOf(error)}"; ${advice}`, {
      cause: error,
    });
  }
}

/** Reads a factory's values as `forRootAsync` does, since they often come from variables as text. */
function withLooseValues(pipelines: Record<string, unknown>): Record<string, unknown> {
  const problems: ConfigProblem[] = [];
  const read = Object.entries(pipelines).map(([name, definition]): [string, unknown] => [
    name,
    isPlainObject(definition)
      ? normalise(definitionSchema, definition, `pipelines.${name}`, problems)
      : definition,
  ]);
  if (problems.length > 0) throw new ResilienceConfigError(problems);
  return Object.fromEntries(read);
}
