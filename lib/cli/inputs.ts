import { readEnvVars } from '../config/env-vars.js';
import { FileWatcher } from '../config/file-watcher.js';
import type { ConfigSources } from '../config/source-merger.js';
import { isObject } from '../core/util/values.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { UsageError } from './arguments.js';
import { type CodeOptions, loadModule } from './load-module.js';
import type { Terminal } from './terminal.js';

/** As much of an application's configuration as a command can see. Nothing is checked yet. */
export interface Inputs {
  readonly inCode: readonly DeclaredPipeline[];
  readonly sources: ConfigSources;
  /** Whether any module was loaded. */
  readonly seesCode: boolean;
  readonly hasStore: boolean;
  /** Whether a call inside another uses that one's bulkhead slot. */
  readonly hasReentry: boolean;
}

export async function readInputs(
  given: string | undefined,
  moduleFiles: readonly string[] = [],
  terminal: Terminal,
): Promise<Inputs> {
  const modules: CodeOptions[] = [];
  for (const file of new Set(moduleFiles)) modules.push(await loadModule(file, terminal));
  const option = (key: keyof CodeOptions): unknown =>
    modules.find((options) => options[key] !== undefined)?.[key];

  const [file, env, propagation] = [
    given ?? option('configFile'),
    option('env'),
    option('propagation'),
  ];
  if (file === undefined && modules.length === 0) {
    throw new UsageError('expected a configuration file, such as resilience.yaml, or --module');
  }
  const variables = isObject(env) ? (env as Terminal['env']) : terminal.env;
  return {
    inCode: modules
      .flatMap(({ pipelines }) => Object.entries(pipelines))
      .map(([name, definition]) => ({ name, path: `pipelines.${name}`, definition })),
    sources: {
      file: typeof file === 'string' ? await new FileWatcher(file).read() : undefined,
      envVars: env === false ? undefined : readEnvVars(variables),
      updates: new Map(),
      chaos: new Map(),
    },
    seesCode: modules.length > 0,
    hasStore: option('store') !== undefined,
    hasReentry: isObject(propagation) ? propagation.reentry !== false : propagation === true,
  };
}
