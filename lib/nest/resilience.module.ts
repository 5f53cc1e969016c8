import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
} from '@nestjs/common';
import type { NumberText } from '../core/schema/number-text.js';
import { asFeature, ResilienceFeatureModule } from './feature.module.js';
import { missingRootWarning } from './missing-root.js';
import {
  pipelinesIn,
  type ResilienceFeatureOptions,
  type ResilienceModuleOptions,
} from './module-options.js';
import { asRoot } from './runtime/providers.js';
import { getPipelineToken, OPTIONS } from './tokens.js';

interface Extras {
  /**
   * Makes the injectables, and the binding of decorated classes, reach every module.
   * @default true
   */
  isGlobal?: boolean;
}

/** A `useClass` or `useExisting` provider gives the options from `createResilienceOptions()`. */
export type ResilienceModuleAsyncOptions = ConfigurableModuleAsyncOptions<
  ResilienceModuleOptions<string>,
  'createResilienceOptions'
> &
  Extras;

export type ResilienceFeatureAsyncOptions = ConfigurableModuleAsyncOptions<
  ResilienceFeatureOptions<string>,
  'createResilienceOptions'
>;

const ConfigurableModuleClass = new ConfigurableModuleBuilder<ResilienceModuleOptions<string>>({
  optionsInjectionToken: OPTIONS,
})
  .setClassMethodName('forRoot')
  .setFactoryMethodName('createResilienceOptions')
  .setExtras<Extras>({ isGlobal: true }, (module, { isGlobal }) => ({
    ...module,
    global: isGlobal ?? true,
  }))
  .build().ConfigurableModuleClass;

@Module({ providers: [missingRootWarning] })
export class ResilienceModule extends ConfigurableModuleClass {
  /**
   * Registers the application's pipelines and settings. Import it once.
   *
   * @example
   * ResilienceModule.forRoot({ pipelines: { payments: { retry: true, timeout: '2s' } } });
   */
  static override forRoot<Text extends string = never>(
    options: ResilienceModuleOptions<NumberText<Text>> & Extras = {},
  ): DynamicModule {
    // Create the pipelines' tokens now, so that a lazily loaded module can inject them too.
    Object.keys(pipelinesIn(options)).forEach(getPipelineToken);
    const intercepts = options.mapErrors !== false || Boolean(options.propagation);
    return asRoot(super.forRoot(options), { intercepts });
  }

  /**
   * As `forRoot`, with options that come from other providers.
   *
   * @example
   * ResilienceModule.forRootAsync({
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({ configFile: config.get('RESILIENCE_FILE') }),
   * });
   */
  static override forRootAsync(options: ResilienceModuleAsyncOptions): DynamicModule {
    return asRoot(super.forRootAsync(options), {});
  }

  /**
   * Registers more pipelines beside the code that uses them. They are visible everywhere.
   *
   * @example
   * ResilienceModule.forFeature({ pipelines: { mail: { retry: true } } });
   */
  static forFeature<Text extends string = never>(
    options: ResilienceFeatureOptions<NumberText<Text>>,
  ): DynamicModule {
    return asFeature(ResilienceFeatureModule.register(options), options ?? {});
  }

  /**
   * As `forFeature`, with definitions that need other providers.
   *
   * @example
   * ResilienceModule.forFeatureAsync({
   *   inject: [ConfigService],
   *   useFactory: (config: ConfigService) => ({
   *     pipelines: { mail: { timeout: config.get('MAIL_TIMEOUT') } },
   *   }),
   * });
   */
  static forFeatureAsync(options: ResilienceFeatureAsyncOptions): DynamicModule {
    return asFeature(ResilienceFeatureModule.registerAsync(options));
  }
}
