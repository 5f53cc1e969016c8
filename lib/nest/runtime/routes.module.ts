import {
  type FactoryProvider,
  Inject,
  Module,
  type NestModule,
  type OnModuleDestroy,
} from '@nestjs/common';
import { HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import type { ErrorMapping } from '../errors/error-mapping.js';
import { warnOfMissing } from '../private-parts.js';
import { scopeHttpRequests } from '../propagation/http-requests.js';
import { ERROR_MAPPING, RUNTIME } from '../tokens.js';
import type { Runtime } from './runtime.js';

const runtimeOf = (ref: ModuleRef): Runtime => ref.get<Runtime>(RUNTIME, { strict: false });

const firstDestroyHook: FactoryProvider<OnModuleDestroy> = {
  provide: Symbol('first destroy hook'),
  useFactory: (ref: ModuleRef) => ({ onModuleDestroy: () => runtimeOf(ref).onModuleDestroy() }),
  inject: [ModuleRef],
};

/**
 * A module for two hooks. `configure` is Nest's only one between the server's set-up and its routes.
 * And since Nest 11, a global module's `onModuleDestroy` comes last, while a drain must come first.
 */
@Module({ providers: [firstDestroyHook] })
export class ResilienceRoutesModule implements NestModule {
  constructor(
    @Inject(ModuleRef) private readonly ref: ModuleRef,
    @Inject(ModulesContainer) modules: ModulesContainer,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
  ) {
    // Nest destroys the modules that are nearest to the root first.
    for (const module of modules.values()) {
      if (module.metatype !== ResilienceRoutesModule) continue;
      if (typeof module.distance !== 'number')
        warnOfMissing(
          "A module's distance",
          'other modules may be destroyed at shutdown before running calls have finished',
        );
      module.distance = -1;
    }
  }

  configure(): void {
    const { requests, settings } = runtimeOf(this.ref);
    if (requests) scopeHttpRequests(this.host.httpAdapter, requests);
    if (settings.mapErrors !== false)
      this.ref.get<ErrorMapping>(ERROR_MAPPING, { strict: false }).beforeRoutes();
  }
}
