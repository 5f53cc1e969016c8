export * from './core.js';

export type { ChaosManager } from './core/services.js';
export { MemoryStore } from './core/store/memory/memory-store.js';
export type { ResilienceStore } from './core/store/store.js';
export { FleetNotReachedError } from './nest/errors/fleet-not-reached.error.js';
export type {
  ResilienceDecorator,
  TypedResilienceDecorator,
} from './nest/decorators/decorator-type.js';
export {
  Evicts,
  type EvictsArguments,
  type EvictsOptions,
} from './nest/decorators/evicts.decorator.js';
export { Idempotent, Returns, SafeToRepeat } from './nest/decorators/method.decorators.js';
export { CallContext, InjectPipeline, Signal } from './nest/decorators/parameter.decorators.js';
export {
  Bulkhead,
  Cached,
  Chaos,
  CircuitBreaker,
  Dedupe,
  Fallback,
  Hedge,
  RateLimit,
  Resilient,
  Retry,
  Timeout,
  TotalTimeout,
} from './nest/decorators/strategy.decorators.js';
export { ResilienceInterceptor } from './nest/errors/resilience.interceptor.js';
export { toHttpException } from './nest/errors/to-http-exception.js';
export type { ResilienceFeatureOptions, ResilienceModuleOptions } from './nest/module-options.js';
export type { PipelineName, PipelineNames } from './nest/pipeline-names.js';
export { PipelineProvider } from './nest/pipeline-provider.js';
export type { PropagationOptions } from './nest/propagation/propagation.options.js';
export type { ShutdownOptions } from './nest/shutdown.options.js';
export { ResilienceControl } from './nest/resilience-control.js';
export { ResilienceEvents } from './nest/resilience-events.js';
export {
  type ResilienceFeatureAsyncOptions,
  ResilienceModule,
  type ResilienceModuleAsyncOptions,
} from './nest/resilience.module.js';
export type {
  ResultFormatterArguments,
  SeverityProviderArguments,
  TelemetryOptions,
} from './nest/telemetry/telemetry.options.js';
export { getPipelineToken } from './nest/tokens.js';
