import type { ModulesContainer } from '@nestjs/core';
import { readEnvVars } from '../../config/env-vars.js';
import { FileWatcher } from '../../config/file-watcher.js';
import { normalise } from '../../config/normalise.js';
import type { ConfigSources } from '../../config/source-merger.js';
import type { ConfigProblem } from '../../core/errors.js';
import { check } from '../../core/schema/check.js';
import type { ResilienceStore } from '../../core/store/store.js';
import { isPlainObject } from '../../core/util/values.js';
import { providersOf } from '../discovery.js';
import { moduleSchema, type ModuleSettings, storeIn } from '../module-options.js';
import type { TestHooks, TestHooksSource } from '../test-hooks.js';
import { OPTIONS, RUNTIME, TEST_HOOKS } from '../tokens.js';
import { withLooseValues } from './definitions.js';

/** The root module's checked options, with the file and env vars already read. */
export interface RootConfig {
  readonly options: unknown;
  readonly settings: ModuleSettings;
  readonly problems: readonly ConfigProblem[];
  readonly sources: ConfigSources;
  readonly store: ResilienceStore | undefined;
  readonly watcher: FileWatcher | undefined;
  readonly testHooks: TestHooks | undefined;
}

export async function loadRootConfig(
  given: unknown,
  modules: ModulesContainer,
): Promise<RootConfig> {
  const problems: ConfigProblem[] = [];
  const testRoots = providersOf(modules, TEST_HOOKS);
  const testHooks = (testRoots[0]?.wrapper.instance as TestHooksSource | undefined)?.hooksFor(
    modules,
  );
  if (providersOf(modules, RUNTIME).length - testRoots.length > 1) {
    const message = 'is imported more than once; keep one, and use forFeature elsewhere';
    problems.push({ path: 'ResilienceModule.forRoot', message });
  }

  const fromFactory = providersOf(modules, OPTIONS).some(({ wrapper }) => wrapper.inject);
  const root = fromFactory && isPlainObject(given) ? loosely(given, problems) : given;
  const options = testHooks ? testHooks.options(root, problems) : root;
  const settings = check(moduleSchema, options ?? {}, '', problems) ?? {};

  const { configFile, env = true } = settings;
  const watcher = configFile === undefined ? undefined : new FileWatcher(configFile);
  const sources = {
    file: await watcher?.read(),
    envVars: env === false ? undefined : readEnvVars(env === true ? process.env : env),
    updates: new Map(),
    chaos: new Map(),
  };
  const store = storeIn(settings, problems);
  return { options, settings, problems, sources, store, watcher, testHooks };
}

function loosely(options: Record<string, unknown>, problems: ConfigProblem[]): unknown {
  return withLooseValues(normalise(moduleSchema, options, '', problems), problems);
}
