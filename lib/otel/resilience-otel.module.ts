import {
  type ConfigurableModuleAsyncOptions,
  ConfigurableModuleBuilder,
  type DynamicModule,
  Module,
} from '@nestjs/common';
import { configError } from '../core/errors.js';
import type { AppView } from '../nest/inspect.js';
import { APP_VIEW } from '../nest/tokens.js';
import { traceAttempts } from './attempt-spans.js';
import { MetricsRecorder } from './metrics-recorder.js';
import { checkOptions, OTEL_PATH, type ResilienceOtelOptions } from './otel.options.js';

/**
 * A `useClass` or `useExisting` provider gives the options from `createResilienceOtelOptions()`.
 */
export type ResilienceOtelAsyncOptions = ConfigurableModuleAsyncOptions<
  ResilienceOtelOptions,
  'createResilienceOtelOptions'
>;

const configurable = new ConfigurableModuleBuilder<ResilienceOtelOptions>()
  .setClassMethodName('forRoot')
  .setFactoryMethodName('createResilienceOtelOptions')
  .build();
const ConfigurableModuleClass = configurable.ConfigurableModuleClass;

const recorded = new WeakSet<AppView>();

function createRecorder(options: unknown, app?: AppView): MetricsRecorder {
  if (!app) {
    throw configError(OTEL_PATH, 'needs a global ResilienceModule.forRoot() in the application');
  }
  if (recorded.has(app)) {
    throw configError(OTEL_PATH, 'is registered twice, which would count every call twice');
  }
  recorded.add(app);
  const checked = checkOptions(options);
  if (checked.attemptSpans) traceAttempts(app, checked);
  return new MetricsRecorder(app, checked);
}

/**
 * Reports what the application's pipelines do as OpenTelemetry metrics, span events and spans.
 *
 * @remarks
 * Histograms have OpenTelemetry's default buckets, plus 30 s and 60 s. Some Prometheus exporters
 * add `_milliseconds` to a name. The Grafana dashboard and the alerts match either form.
 *
 * Gauges are read when metrics are collected, and drop to 0 once their subject is gone.
 *
 * - `calls.in_flight` counts each call once. The oldest age, the longest wait, overdue calls,
 *   trouble and denial cover every method that uses the pipeline.
 * - `queue.length` leaves out calls that only wait for an answer from Redis.
 * - Where partitions or strategies share a series, the limit gauges show the fullest of them.
 * - `limit.used` is the permits that this replica holds or has used up. For a token bucket it can
 *   reach `burst`. For a `shared` limit, add up the replicas' values.
 * - `store.lost` is absent if the module has no store.
 */
@Module({
  providers: [
    {
      provide: MetricsRecorder,
      useFactory: createRecorder,
      inject: [
        { token: configurable.MODULE_OPTIONS_TOKEN, optional: true },
        { token: APP_VIEW, optional: true },
      ],
    },
  ],
})
export class ResilienceOtelModule extends ConfigurableModuleClass {
  /**
   * Import it once, beside `ResilienceModule.forRoot()`.
   *
   * @example
   * ResilienceOtelModule.forRoot({ attemptSpans: true });
   */
  static override forRoot(options: ResilienceOtelOptions = {}): DynamicModule {
    return super.forRoot(options);
  }

  /**
   * As `forRoot`, with options that come from other providers.
   *
   * @example
   * ResilienceOtelModule.forRootAsync({
   *   inject: ['METERS'],
   *   useFactory: (meterProvider: MeterProvider) => ({ meterProvider }),
   * });
   */
  static override forRootAsync(options: ResilienceOtelAsyncOptions): DynamicModule {
    return super.forRootAsync(options);
  }
}
