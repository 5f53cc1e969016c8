import { Inject, Module, type NestModule } from '@nestjs/common';
import { HttpAdapterHost, ModuleRef } from '@nestjs/core';
import type { Runtime } from '../runtime/runtime.js';
import { RUNTIME } from '../tokens.js';
import { scopeHttpRequests } from './http-requests.js';

/** A module for its `configure`, which is Nest's one hook between the server's set-up and its routes. */
@Module({})
export class RequestScopeModule implements NestModule {
  constructor(
    @Inject(ModuleRef) private readonly modules: ModuleRef,
    @Inject(HttpAdapterHost) private readonly host: HttpAdapterHost,
  ) {}

  configure(): void {
    const { requests } = this.modules.get<Runtime>(RUNTIME, { strict: false });
    if (requests) scopeHttpRequests(this.host.httpAdapter, requests);
  }
}
