export type { BudgetOptions } from './core/limits/budget.js';
export type { ExecuteOptions } from './core/call.js';
export type { Clock } from './core/time/clock.js';
export type { ResilienceContext } from './core/context.js';
export type { Priority } from './core/priority.js';
export type { RepeatOptions, StrategyContext, StreamFollower } from './core/strategy-context.js';
export type { Duration } from './core/time/duration.js';
export {
  BrokenCircuitError,
  BulkheadRejectedError,
  type ConfigProblem,
  IsolatedCircuitError,
  RateLimiterRejectedError,
  ResilienceConfigError,
  ResilienceError,
  type ResilienceErrorCode,
  TimeoutRejectedError,
} from './core/errors.js';
export type {
  ResilienceEvent,
  ResilienceEventBase,
  ResilienceEventData,
  Severity,
} from './core/events/events.js';
export type { Classify, ErrorClass } from './core/failure/classify.js';
export {
  isFailure,
  isTransient,
  type ShouldHandle,
  type ShouldHandleArguments,
} from './core/failure/failure.js';
export type { Outcome } from './core/outcome.js';
export { detach } from './core/propagation/ambient.js';
export type {
  CircuitState,
  Next,
  Strategy,
  StrategyExecutor,
  StrategyHost,
} from './core/strategy.js';

export type { BulkheadOptions } from './strategies/bulkhead/bulkhead.options.js';
export type { CacheStore } from './core/results/cache-store.js';
export type { CacheOptions } from './strategies/cache/cache.options.js';
export { ChaosError } from './strategies/chaos/chaos-error.js';
export type {
  ChaosArguments,
  ChaosGenerator,
  ChaosOptions,
} from './strategies/chaos/chaos.options.js';
export { weighted } from './strategies/chaos/weighted.js';
export type {
  BreakDurationArguments,
  CircuitBreakerOptions,
  OnCircuitClosedArguments,
  OnCircuitOpenedArguments,
} from './strategies/circuit-breaker/circuit-breaker.options.js';
export { CircuitBreakerManualControl } from './strategies/circuit-breaker/manual-control.js';
export type { DedupeOptions } from './strategies/dedupe/dedupe.options.js';
export type { FallbackArguments, FallbackOptions } from './strategies/fallback/fallback.options.js';
export type {
  HedgingActionArguments,
  HedgingDelayArguments,
  HedgingOptions,
  OnHedgingArguments,
} from './strategies/hedging/hedging.options.js';
export type {
  OnRateLimitedArguments,
  PermitLimitArguments,
  RateLimiterOptions,
} from './strategies/rate-limiter/rate-limiter.options.js';
export type {
  OnRetryArguments,
  RetryDelayArguments,
  RetryOptions,
} from './strategies/retry/retry.options.js';
export type { OnTimeoutArguments, TimeoutOptions } from './strategies/timeout/timeout.options.js';

export { createPipeline } from './pipeline/create-pipeline.js';
export type { PipelineDefinition, PipelineOptions } from './pipeline/define/definition.js';
export {
  Pipeline,
  type PipelineDescription,
  type StrategyDescription,
} from './pipeline/pipeline.js';
export { PipelineBuilder } from './pipeline/pipeline-builder.js';
export type { StandaloneOptions } from './pipeline/standalone.js';

export { stepKey } from './saga/keys.js';
export { runSaga } from './saga/run-saga.js';
export { SagaError, type SagaFailure } from './saga/saga-error.js';
export type { Saga, SagaOptions, SagaStepContext, SagaStepOptions } from './saga/saga.options.js';
