import {
  type FactoryProvider,
  Inject,
  Module,
  type NestModule,
  type OnModuleDestroy,
} from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { spareRoutesTheInterceptor } from '../errors/route-mapping.js';
import { scopeHttpRequests } from '../propagation/http-requests.js';
import { RUNTIME } from '../tokens.js';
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
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
  ) {
    // Nest destroys the modules that are nearest to the root first.
    for (const module of modules.values()) {
      if (module.metatype === ResilienceRoutesModule) module.distance = -1;
    }
  }

  async configure(): Promise<void> {
    const { requests } = runtimeOf(this.ref);
    if (requests) scopeHttpRequests(this.host.httpAdapter, requests);
    await spareRoutesTheInterceptor(this.config, this.modules, this.host.httpAdapter);
  }
}
