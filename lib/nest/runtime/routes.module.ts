import { Inject, Module, type NestModule } from '@nestjs/common';
import { ApplicationConfig, HttpAdapterHost, ModuleRef, ModulesContainer } from '@nestjs/core';
import { spareRoutesTheInterceptor } from '../errors/route-mapping.js';
import { scopeHttpRequests } from '../propagation/http-requests.js';
import { RUNTIME } from '../tokens.js';
import type { Runtime } from './runtime.js';

/** A module for its `configure`, which is Nest's one hook between the server's set-up and its routes. */
@Module({})
export class ResilienceRoutesModule implements NestModule {
  constructor(
    @Inject(ModuleRef) private readonly ref: ModuleRef,
    @Inject(ModulesContainer) private readonly modules: ModulesContainer,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
  ) {}

  async configure(): Promise<void> {
    const { requests } = this.ref.get<Runtime>(RUNTIME, { strict: false });
    if (requests) scopeHttpRequests(this.host.httpAdapter, requests);
    await spareRoutesTheInterceptor(this.config, this.modules, this.host.httpAdapter);
  }
}
