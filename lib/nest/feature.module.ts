import { randomUUID } from 'node:crypto';
import {
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
  type Provider,
} from '@nestjs/common';
import { configError } from '../core/errors.js';
import type { Feature, Features } from './features.js';
import { pipelinesIn, type ResilienceFeatureOptions } from './module-options.js';
import { FEATURE, FEATURES, getPipelineToken } from './tokens.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } = new ConfigurableModuleBuilder<
  ResilienceFeatureOptions<string>
>({ moduleName: 'ResilienceFeature' })
  .setFactoryMethodName('createResilienceOptions')
  .build();

const REGISTRATION = 'ResilienceFeatureRegistration';

@Module({})
export class ResilienceFeatureModule extends ConfigurableModuleClass {}

/**
 * Tells the runtime when an options factory fails, or it would wait for those definitions for ever.
 */
function reportingFailure(provider: Provider, feature: Feature): Provider {
  if (!('useFactory' in provider) || provider.provide !== MODULE_OPTIONS_TOKEN) return provider;
  return {
    ...provider,
    inject: [{ token: FEATURES, optional: true }, ...(provider.inject ?? [])],
    async useFactory(features: Features | undefined, ...dependencies: unknown[]): Promise<unknown> {
      try {
        return (await provider.useFactory(...dependencies)) as unknown;
      } catch (error) {
        features?.rollBack(feature);
        throw error;
      }
    },
  };
}

/** Adds the providers that register the module's definitions with the application's runtime. */
export function asFeature(module: DynamicModule, options?: unknown): DynamicModule {
  const feature: Feature = { id: randomUUID(), options };
  const register = (features: Features | undefined, resolved: unknown): Features => {
    if (!features) {
      throw configError(
        'ResilienceModule.forFeature',
        'needs a global ResilienceModule.forRoot() in the application',
      );
    }
    features.add(feature, resolved);
    return features;
  };
  // The feature provides its own pipeline tokens: if it is loaded lazily, the root cannot.
  const handles = Object.keys(pipelinesIn(options)).map((name) => ({
    provide: getPipelineToken(name),
    useFactory: (features: Features) => features.handle(name),
    inject: [REGISTRATION],
  }));
  return {
    ...module,
    exports: handles.map(({ provide }) => provide),
    providers: [
      ...(module.providers ?? []).map((provider) => reportingFailure(provider, feature)),
      ...handles,
      { provide: FEATURE, useValue: feature },
      {
        provide: REGISTRATION,
        useFactory: register,
        inject: [{ token: FEATURES, optional: true }, MODULE_OPTIONS_TOKEN],
      },
    ],
  };
}
