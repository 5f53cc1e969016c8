import { randomUUID } from 'node:crypto';
import {
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
  type Provider,
} from '@nestjs/common';
import { configError } from '../core/errors.js';
import type { ResilienceFeatureOptions } from './module-options.js';
import { type Feature, pipelinesIn } from './runtime/definitions.js';
import { pipelineProvider } from './runtime/providers.js';
import type { Runtime } from './runtime/runtime.js';
import { FEATURE, RUNTIME } from './tokens.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new ConfigurableModuleBuilder<ResilienceFeatureOptions>({ moduleName: 'ResilienceFeature' })
    .setFactoryMethodName('createResilienceOptions')
    .build();

const REGISTRATION = 'ResilienceFeatureRegistration';

@Module({})
export class ResilienceFeatureModule extends ConfigurableModuleClass {}

/** Tells the runtime when an options factory fails, or it would wait for those definitions for ever. */
function reportingFailure(provider: Provider): Provider {
  if (!('useFactory' in provider) || provider.provide !== MODULE_OPTIONS_TOKEN) return provider;
  return {
    ...provider,
    inject: [{ token: RUNTIME, optional: true }, ...(provider.inject ?? [])],
    async useFactory(runtime: Runtime | undefined, ...dependencies: unknown[]): Promise<unknown> {
      try {
        return (await provider.useFactory(...dependencies)) as unknown;
      } catch (error) {
        runtime?.rollBack();
        throw error;
      }
    },
  };
}

/** Has the module hand its definitions to the application's runtime. */
export function asFeature(module: DynamicModule, options?: unknown): DynamicModule {
  const feature: Feature = { id: randomUUID(), options };
  const register = (runtime: Runtime | undefined, resolved: unknown): Pick<Runtime, 'registry'> => {
    if (!runtime) {
      throw configError(
        'ResilienceModule.forFeature',
        'needs a global ResilienceModule.forRoot() in the application',
      );
    }
    runtime.addFeature(feature, resolved);
    // Not the runtime itself, whose lifecycle hooks Nest would then call a second time.
    return { registry: runtime.registry };
  };
  // The root cannot know the names of a feature that is loaded lazily.
  const handles = Object.keys(pipelinesIn(options)).map((name) => ({
    ...pipelineProvider(name),
    inject: [REGISTRATION],
  }));
  return {
    ...module,
    exports: handles.map(({ provide }) => provide),
    providers: [
      ...(module.providers ?? []).map(reportingFailure),
      ...handles,
      { provide: FEATURE, useValue: feature },
      {
        provide: REGISTRATION,
        useFactory: register,
        inject: [{ token: RUNTIME, optional: true }, MODULE_OPTIONS_TOKEN],
      },
    ],
  };
}
