import type { DynamicModule, FactoryProvider } from '@nestjs/common';
import {
  APP_FILTER,
  APP_INTERCEPTOR,
  ApplicationConfig,
  HttpAdapterHost,
  ModulesContainer,
} from '@nestjs/core';
import { ErrorMapping, IdleFilter } from '../errors/error-mapping.js';
import { GlobalInterceptor } from '../errors/global.interceptor.js';
import { Binder } from '../methods/binder.js';
import { PipelineProvider } from '../pipeline-provider.js';
import { claimControllers } from '../propagation/grpc-requests.js';
import { ResilienceControl } from '../resilience-control.js';
import { ResilienceEvents } from '../resilience-events.js';
import {
  APP_VIEW,
  BINDER,
  ERROR_MAPPING,
  FEATURES,
  getPipelineToken,
  knownPipelineTokens,
  OPTIONS,
  RUNTIME,
} from '../tokens.js';
import { loadRootConfig } from './root-config.js';
import { ResilienceRoutesModule } from './routes.module.js';
import { Runtime } from './runtime.js';

function fromRuntime(
  provide: FactoryProvider['provide'],
  make: (runtime: Runtime) => unknown,
): FactoryProvider {
  return { provide, useFactory: make, inject: [RUNTIME] };
}

const injectables: FactoryProvider[] = [
  {
    provide: BINDER,
    useFactory: (modules: ModulesContainer) => Binder.of(modules),
    inject: [ModulesContainer],
  },
  {
    provide: RUNTIME,
    useFactory: async (options: unknown, binder: Binder, modules: ModulesContainer) =>
      new Runtime(await loadRootConfig(options, modules), binder, modules),
    inject: [OPTIONS, BINDER, ModulesContainer],
  },
  fromRuntime(APP_VIEW, ({ view }) => view),
  fromRuntime(FEATURES, ({ features }) => features),
  fromRuntime(PipelineProvider, (runtime) => new PipelineProvider(runtime)),
  fromRuntime(ResilienceControl, (runtime) => new ResilienceControl(runtime)),
  fromRuntime(ResilienceEvents, (runtime) => new ResilienceEvents(runtime.services)),
];

const interceptor: FactoryProvider<GlobalInterceptor> = {
  provide: APP_INTERCEPTOR,
  useFactory({ settings, requests }: Runtime, modules: ModulesContainer) {
    if (requests) claimControllers(modules, requests);
    return new GlobalInterceptor(settings.mapErrors !== false, requests);
  },
  inject: [RUNTIME, ModulesContainer],
};

const errorMapping: FactoryProvider<ErrorMapping | null> = {
  provide: ERROR_MAPPING,
  useFactory({ settings }: Runtime, ...parts: ConstructorParameters<typeof ErrorMapping>) {
    if (settings.mapErrors === false) return null;
    const mapping = new ErrorMapping(...parts);
    mapping.beforeMessages();
    return mapping;
  },
  inject: [RUNTIME, ModulesContainer, ApplicationConfig, HttpAdapterHost],
};

const filter: FactoryProvider = {
  provide: APP_FILTER,
  useFactory: (mapping: ErrorMapping | null) => mapping?.globalFilter() ?? new IdleFilter(),
  inject: [ERROR_MAPPING],
};

/**
 * Gives a handle whether or not the name exists: start-up reports that, with the other mistakes.
 */
function pipelineProvider(name: string): FactoryProvider {
  return fromRuntime(getPipelineToken(name), ({ registry }) => registry.handle(name));
}

/**
 * Adds the root's providers to a module that provides its options. The lists are getters so that
 * they are made when Nest scans the module, when classes declared after it have also registered
 * their `@InjectPipeline` names.
 * @param intercepts False if the options are known to need no global interceptor or filter.
 * @param own Providers to export as well, each in place of ours with the same token.
 */
export function asRoot(
  module: DynamicModule,
  { intercepts = true },
  own: FactoryProvider[] = [],
): DynamicModule {
  const enhancers = intercepts ? [interceptor, errorMapping, filter] : [];
  const exported = (): FactoryProvider[] => [
    ...injectables.filter((ours) => !own.some(({ provide }) => provide === ours.provide)),
    ...own,
    ...[...knownPipelineTokens().values()].map(pipelineProvider),
  ];
  return {
    ...module,
    imports: [...(module.imports ?? []), ResilienceRoutesModule],
    get providers() {
      return [...(module.providers ?? []), ...exported(), ...enhancers];
    },
    get exports() {
      return exported().map(({ provide }) => provide);
    },
  };
}
