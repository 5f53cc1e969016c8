import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { normalise } from '../config/normalise.js';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { isObject, isPlainObject } from '../core/util/values.js';
import { definitionSchema } from '../pipeline/define/definition.js';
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

const EXPECTED =
  'export `pipelines`, or as the default the pipelines, the options of forRoot, or a function that gives either';

/**
 * Runs a user's ES or CommonJS module, and finds the definitions among its exports. If it gives the
 * options of `forRoot`, their `configFile`, `env` and `propagation` are followed too.
 */
export async function loadModule(file: string, terminal: Terminal): Promise<CodeOptions> {
  const exported = chooseExport(await importFile(file, terminal));
  const given = await evaluate(exported, file);
  const isOptions = isObject(given) && ('pipelines' in given || 'configFile' in given);
  const options = isOptions ? given : { pipelines: given ?? null };
  const { pipelines: written = {} } = options;
  const pipelines = await evaluate(written, file);
  if (!isPlainObject(pipelines)) throw new Error(`${file}: has no definitions; ${EXPECTED}`);
  const isFactory = typeof exported === 'function';
  return { ...options, pipelines: isFactory ? withLooseValues(pipelines) : pipelines };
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

function chooseExport(namespace: Record<string, unknown>): unknown {
  // CommonJS that was compiled from ES syntax has its exports, a default too, inside `default`.
  const inner = namespace.default;
  const exports = isObject(inner) && inner.__esModule ? inner : namespace;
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
