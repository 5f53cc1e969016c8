import { readEnvVars } from '../config/env-vars.js';
import { FileWatcher } from '../config/file-watcher.js';
import type { ConfigSources } from '../config/source-merger.js';
import { validate, type Validation } from '../config/validate.js';
import { isObject } from '../core/util/values.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { newRegistry } from '../simulate/replicas.js';
import { UsageError } from './arguments.js';
import { type CodeOptions, type Loaded, loadModule } from './load-module.js';
import type { Terminal } from './terminal.js';
import { messageOf } from './text.js';

type Preview = import('../nest/preview.js').Preview;

/** As much of an application's configuration as a command can see. Nothing is checked yet. */
export interface Inputs {
  readonly file: string | undefined;
  readonly moduleFiles: readonly string[];
  readonly sources: ConfigSources;
  /** The variables that `sources` has been read from, among others. */
  readonly env: Terminal['env'];
  /** The definitions that were exported as such. */
  readonly exported: readonly DeclaredPipeline[];
  readonly built: readonly DeclaredPipeline[];
  /** Present if a Nest module was exported. */
  readonly app: Preview | undefined;
  /** Whether a store is known to be there, or known not to be. */
  readonly knowsStore: boolean;
  /** What start-up would find, if the code had these definitions beside those of the Nest module. */
  validate(definitions: readonly DeclaredPipeline[]): Validation;
}

export async function readInputs(
  given: string | undefined,
  moduleFiles: readonly string[] = [],
  terminal: Terminal,
): Promise<Inputs> {
  const loaded: Loaded[] = [];
  for (const file of new Set(moduleFiles)) loaded.push(await loadModule(file, terminal));
  if (given === undefined && loaded.length === 0) {
    throw new UsageError('expected a configuration file, such as resilience.yaml, or --module');
  }
  const modules = loaded.flatMap(({ options }) => options ?? []);
  const option = (key: keyof CodeOptions): unknown =>
    modules.find((options) => options[key] !== undefined)?.[key];

  let [file, env] = [given, terminal.env];
  /** The command's own file and variables take the place of the application's. */
  const amend = (options: Readonly<Record<string, unknown>>): object => {
    const { configFile = option('configFile'), env: own = option('env') } = options;
    file ??= typeof configFile === 'string' ? configFile : undefined;
    if (own === false || isObject(own)) env = (own || {}) as Terminal['env'];
    return { propagation: option('propagation'), ...options, configFile: file ?? configFile, env };
  };
  const roots = loaded.flatMap((it) => it.roots);
  const app = roots.length > 0 ? await previewOf(roots, amend) : void amend({});
  const sources = app?.sources ?? {
    file: file === undefined ? undefined : await new FileWatcher(file).read(),
    envVars: readEnvVars(env),
    updates: new Map(),
    chaos: new Map(),
  };

  const propagation = option('propagation');
  const hasReentry = isObject(propagation) ? propagation.reentry !== false : propagation === true;
  return {
    file,
    moduleFiles,
    sources,
    env,
    exported: modules
      .flatMap(({ pipelines }) => Object.entries(pipelines))
      .map(([name, definition]) => ({ name, path: `pipelines.${name}`, definition })),
    built: loaded.flatMap((it) => it.built),
    app,
    knowsStore: (app?.options ?? option('store')) !== undefined,
    validate: (definitions) =>
      app?.validate(sources, definitions) ??
      validate(definitions, sources, { hasReentry, resolve: (all) => newRegistry().resolve(all) }),
  };
}

async function previewOf(
  roots: readonly object[],
  amend: (options: Readonly<Record<string, unknown>>) => object,
): Promise<Preview> {
  try {
    const { preview } = await import('../nest/preview.js');
    return await preview(roots, amend);
  } catch (error) {
    const [cause] = messageOf(error).split('\n');
    throw new Error(`Nest cannot put the application together: ${cause}`, { cause: error });
  }
}
