import { type DynamicModule, Module, type Type } from '@nestjs/common';
import { InitializeOnPreviewAllowlist, ModulesContainer, NestFactory } from '@nestjs/core';
import type { ConfigSources } from '../config/source-merger.js';
import type { Validation } from '../config/validate.js';
import { type ConfigProblem, ResilienceConfigError } from '../core/errors.js';
import { createServices } from '../core/services.js';
import { MemoryStore } from '../core/store/memory/memory-store.js';
import { ignore, isObject } from '../core/util/values.js';
import type { DeclaredPipeline } from '../pipeline/define/declared-pipeline.js';
import { Registry } from '../pipeline/resolve/registry.js';
import { membersOf, type NestModule, providersOf } from './discovery.js';
import type { Feature, Features } from './features.js';
import { Binder } from './methods/binder.js';
import { isBindable } from './methods/binding.js';
import { decoratedMethods } from './methods/wrap-method.js';
import { AppValidator } from './runtime/app-validator.js';
import { CacheStores } from './runtime/cache-stores.js';
import { ModuleChaosGate } from './runtime/chaos-gate.js';
import { loadRootConfig } from './runtime/root-config.js';
import { FEATURE, OPTIONS } from './tokens.js';

/** Something that only a factory knows. */
export interface Unknown {
  /** Such as `forRootAsync`. */
  readonly what: string;
  /** The one pipeline that it can bring. Absent if it can bring any. */
  readonly name?: string | undefined;
}

/** An application as far as it can be known without constructing any of it. */
export interface Preview {
  /** The options of `forRoot`, if they are known. */
  readonly options: Readonly<Record<string, unknown>> | undefined;
  readonly sources: ConfigSources;
  readonly unknowns: readonly Unknown[];
  /** The names of the decorated methods' pipelines. */
  readonly methods: readonly string[];
  /** Decorated methods of classes that are no known provider, though a factory may yet make one. */
  readonly strayMethods: readonly string[];
  /** What start-up would find. */
  validate(sources: ConfigSources, more: readonly DeclaredPipeline[]): Validation;
}

/**
 * Reads an application for the command line.
 * @param amend Gives the options to go by, given those of `forRoot`.
 */
export async function preview(
  roots: readonly object[],
  amend: (options: Readonly<Record<string, unknown>>) => object,
): Promise<Preview> {
  const modules = await scan(roots as (Type | DynamicModule)[]);
  const [root] = providersOf(modules, OPTIONS);
  const options = root && !root.wrapper.inject ? root.wrapper.instance : undefined;
  const known = isObject(options) ? options : undefined;
  const config = await loadRootConfig(amend(known ?? {}), modules);

  const chaos = new ModuleChaosGate(config.settings.chaos ?? {}, modules, () => 1);
  const cacheStores = new CacheStores(modules, undefined, () => false);
  const store = (config.store ?? !known) && new MemoryStore();
  const services = createServices({ chaos, cacheStores, propagation: false }, store || undefined);
  const registry = new Registry(services);
  const binder = Binder.of(modules);
  const validator = new AppValidator(config, registry, binder, modules);
  // A factory is taken to make what its token says.
  for (const { token, inject } of membersOf(modules).map(({ wrapper }) => wrapper)) {
    const made: unknown =
      inject && typeof token === 'function' && Object.create((token.prototype ?? null) as object);
    if (isBindable(made)) binder.bind(made);
  }
  binder.discover(true);

  const problems: ConfigProblem[] = chaos.problems();
  if (root) problems.push(...featuresOutOfReach(modules, root.module));
  const unknowns = addFeatures(modules, validator, registry, problems);
  if (!known)
    unknowns.unshift({
      what: root ? 'forRootAsync' : 'forRoot, which these modules do not import,',
    });
  const methods = binder.methods.map(({ name }) => name);
  return {
    options: known,
    sources: config.sources,
    unknowns,
    methods,
    strayMethods: [...decoratedMethods].filter((name) => !methods.includes(name)),
    validate(sources, more) {
      const result = validator.validate(sources, more);
      return { ...result, problems: [...problems, ...result.problems] };
    },
  };
}

async function scan(imports: (Type | DynamicModule)[]): Promise<ModulesContainer> {
  @Module({ imports })
  class PreviewModule {}
  // GraphQL asks to be constructed even in a preview. It would run the user's factory, and write files.
  const allowlist = InitializeOnPreviewAllowlist;
  const has = allowlist.has.bind(allowlist);
  allowlist.has = (type) => type.name === 'InternalCoreModule' && has(type);
  try {
    const options = { preview: true, logger: false, abortOnError: false } as const;
    const app = await NestFactory.createApplicationContext(PreviewModule, options);
    return app.get(ModulesContainer);
  } finally {
    allowlist.has = has;
  }
}

/** Nest's preview injects nothing, and so does not find that a feature cannot see the root module. */
function featuresOutOfReach(modules: ModulesContainer, root: NestModule): ConfigProblem[] {
  if (root.isGlobal) return [];
  return providersOf(modules, FEATURE).flatMap(({ module, wrapper }) => {
    const reached = new Set([module]);
    for (const it of reached) for (const imported of it.imports) reached.add(imported);
    const { name } = wrapper.instance as Feature;
    const path = name ? `The HTTP client ${name}` : 'ResilienceModule.forFeature';
    const message = 'needs a global ResilienceModule.forRoot() in the application';
    return reached.has(root) ? [] : { path, message };
  });
}

/** Gives each feature its options, and an empty set to those that are unknown. */
function addFeatures(
  modules: ModulesContainer,
  { definitions }: AppValidator,
  registry: Registry,
  problems: ConfigProblem[],
): Unknown[] {
  const features: Features = {
    add: (feature, options, need) => void definitions.add(feature, options, need),
    rollBack: ignore,
    handle: (name) => registry.handle(name),
    get: (name) => registry.handle(name),
  };
  return providersOf(modules, FEATURE).flatMap(({ wrapper }) => {
    const feature = wrapper.instance as Feature;
    try {
      feature.preview?.(features);
    } catch (error) {
      if (!(error instanceof ResilienceConfigError)) throw error;
      problems.push(...error.problems);
    }
    const { name } = feature;
    const isUnknown = definitions.add(feature, {}) && !feature.preview;
    if (!isUnknown) return [];
    return { what: name ? `registerAsync of the HTTP client ${name}` : 'forFeatureAsync', name };
  });
}
