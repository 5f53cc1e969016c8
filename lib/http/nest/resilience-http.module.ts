import { randomUUID } from 'node:crypto';
import { type DynamicModule, Module, type OnModuleInit } from '@nestjs/common';
import { ModulesContainer } from '@nestjs/core';
import { configError } from '../../core/errors.js';
import { isSingleton, providersOf } from '../../nest/discovery.js';
import type { Feature, Features } from '../../nest/features.js';
import { FEATURE, FEATURES } from '../../nest/tokens.js';
import {
  checkAsyncOptions,
  checkName,
  type HttpClientAsyncOptions,
  type HttpClientOptions,
  pathOf,
} from './client-options.js';
import type { HttpClient } from './http-client.js';
import { registerClient } from './register-client.js';
import { getHttpClientToken } from './tokens.js';

/** Registers named HTTP clients. Each is visible to the module that imports its registration. */
@Module({})
export class ResilienceHttpModule {
  /**
   * Registers one client, for `@InjectHttpClient(name)`.
   *
   * @example
   * ResilienceHttpModule.register({ name: 'stock', baseUrl: 'https://stock.example.com' });
   */
  static register(options: HttpClientOptions): DynamicModule {
    checkName(options);
    return clientModule({ name: options.name, useFactory: () => options }, options);
  }

  /**
   * As `register`, with options that come from other providers.
   *
   * @example
   * ResilienceHttpModule.registerAsync({
   *   name: 'stock',
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ baseUrl: config.getOrThrow<string>('STOCK_URL') }),
   * });
   */
  static registerAsync(options: HttpClientAsyncOptions): DynamicModule {
    checkAsyncOptions(options);
    return clientModule(options);
  }
}

/** @param known The client's options, if no factory makes them. */
function clientModule(options: HttpClientAsyncOptions, known?: HttpClientOptions): DynamicModule {
  const { name, imports = [], inject = [], useFactory } = options;
  // Registering as a feature delays start-up validation until the client's pipeline is known.
  const feature: Feature = {
    id: randomUUID(),
    name,
    ...(known && { preview: (features) => void registerClient(features, feature, name, known) }),
  };
  // A separate token, so that a test which overrides the client keeps its pipeline.
  const registration = `ResilienceHttpClient:${name}`;

  const register = async (features?: Features, ...dependencies: unknown[]): Promise<HttpClient> => {
    if (!features) {
      throw configError(
        pathOf(name),
        'needs a global ResilienceModule.forRoot() in the application',
      );
    }
    try {
      return registerClient(
        features,
        feature,
        name,
        await useFactory(...(dependencies as never[])),
      );
    } catch (error) {
      features.rollBack(feature);
      throw error;
    }
  };
  // Nest would defer a request-scoped factory until a request, and start-up validation with it.
  const scopeCheck = (modules: ModulesContainer): OnModuleInit => ({
    onModuleInit() {
      const found = providersOf(modules, registration);
      if (found.every(({ wrapper }) => isSingleton(wrapper, true))) return;
      throw configError(pathOf(name), 'injects a request-scoped provider; inject only singletons');
    },
  });

  return {
    module: ResilienceHttpModule,
    imports,
    providers: [
      { provide: FEATURE, useValue: feature },
      {
        provide: registration,
        useFactory: register,
        inject: [{ token: FEATURES, optional: true }, ...inject],
      },
      { provide: 'ResilienceHttpScopeCheck', useFactory: scopeCheck, inject: [ModulesContainer] },
      {
        provide: getHttpClientToken(name),
        useFactory: (client: HttpClient) => client,
        inject: [registration],
      },
    ],
    exports: [getHttpClientToken(name)],
  };
}
