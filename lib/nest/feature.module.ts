import { randomUUID } from 'node:crypto';
import { ConfigurableModuleBuilder, type DynamicModule, Module } from '@nestjs/common';
import { configError } from '../core/errors.js';
import { type Feature, pipelinesIn } from './definitions.js';
import type { ResilienceFeatureOptions } from './module-options.js';
import { pipelineProvider } from './providers.js';
import type { Runtime } from './runtime.js';
import { FEATURE, RUNTIME } from './tokens.js';

const { ConfigurableModuleClass, MODULE_OPTIONS_TOKEN } =
  new ConfigurableModuleBuilder<ResilienceFeatureOptions>({ moduleName: 'ResilienceFeature' })
    .setFactoryMethodName('createResilienceOptions')
    .build();

const REGISTRATION = 'ResilienceFeatureRegistration';

@Module({})
export class ResilienceFeatureModule extends ConfigurableModuleClass {}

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
      ...(module.providers ?? []),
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
