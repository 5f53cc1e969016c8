import type { Type } from '@nestjs/common';
import { isDurationText } from '../../core/time/duration.js';
import type { PipelineDefinition } from '../../pipeline/define/definition.js';
import type { BulkheadOptions } from '../../strategies/bulkhead/bulkhead.options.js';
import type { CacheOptions } from '../../strategies/cache/cache.options.js';
import type { ChaosOptions } from '../../strategies/chaos/chaos.options.js';
import type { CircuitBreakerOptions } from '../../strategies/circuit-breaker/circuit-breaker.options.js';
import type { DedupeOptions } from '../../strategies/dedupe/dedupe.options.js';
import type { FallbackOptions } from '../../strategies/fallback/fallback.options.js';
import type { HedgingOptions } from '../../strategies/hedging/hedging.options.js';
import type { RateLimiterOptions } from '../../strategies/rate-limiter/rate-limiter.options.js';
import type { RetryOptions } from '../../strategies/retry/retry.options.js';
import type { TimeoutInput } from '../../strategies/timeout/timeout.options.js';
import { addClassUse } from '../methods/class-uses.js';
import type { Use } from '../methods/method-spec.js';
import { addUse } from '../methods/wrap-method.js';
import type { PipelineName } from '../pipeline-names.js';
import type { ResilienceDecorator } from './decorator-type.js';

function decorate(decorator: string, kind: Use['kind'], given: unknown): ResilienceDecorator {
  const isDuration = (kind === 'timeout' || kind === 'totalTimeout') && isDurationText(given);
  const use: Use =
    typeof given === 'string' && !isDuration
      ? { decorator, kind, name: given }
      : { decorator, kind, inline: given ?? (kind === 'pipeline' ? null : {}) };
  const apply = (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void =>
    key === undefined ? addClassUse(use, target as Type) : addUse(use, target, key, descriptor);
  return apply as ResilienceDecorator;
}

/** Runs the method through a whole pipeline: a named one, or one of its own. */
export function Resilient<T = unknown>(
  pipeline: PipelineName | PipelineDefinition<T>,
): ResilienceDecorator {
  return decorate('Resilient', 'pipeline', pipeline);
}

/** Tries the method again after a failure, with a named pipeline's retry or with its own. */
export function Retry<T = unknown>(options?: PipelineName | RetryOptions<T>): ResilienceDecorator {
  return decorate('Retry', 'retry', options);
}

/** Stops calling the method while it keeps failing. A name shares that pipeline's circuit. */
export function CircuitBreaker<T = unknown>(
  options?: PipelineName | CircuitBreakerOptions<T>,
): ResilienceDecorator {
  return decorate('CircuitBreaker', 'circuitBreaker', options);
}

/**
 * Limits each attempt. Not the `Timeout` of `@nestjs/schedule`, which runs a method after start-up.
 */
export function Timeout(options?: PipelineName | TimeoutInput): ResilienceDecorator {
  return decorate('Timeout', 'timeout', options);
}

/** Limits the whole call, retries and waits included. */
export function TotalTimeout(options?: PipelineName | TimeoutInput): ResilienceDecorator {
  return decorate('TotalTimeout', 'totalTimeout', options);
}

/** Replaces a failure with a value, a function's result or another method's. */
export function Fallback<T = unknown>(
  options: PipelineName | FallbackOptions<T>,
): ResilienceDecorator {
  return decorate('Fallback', 'fallback', options);
}

/** Injects latency, faults, results or behaviour, if the module allows chaos. */
export function Chaos<T = unknown>(options: PipelineName | ChaosOptions<T>): ResilienceDecorator {
  return decorate('Chaos', 'chaos', options);
}

/** Starts the method again while an attempt is slow or has failed, and takes the first answer. */
export function Hedge<T = unknown>(
  options?: PipelineName | HedgingOptions<T>,
): ResilienceDecorator {
  return decorate('Hedge', 'hedging', options);
}

/** Limits how often the method runs. A name shares that pipeline's permits. */
export function RateLimit(options: PipelineName | RateLimiterOptions): ResilienceDecorator {
  return decorate('RateLimit', 'rateLimiter', options);
}

/** Limits how many calls of the method run at once. A name shares that pipeline's slots. */
export function Bulkhead(options?: PipelineName | BulkheadOptions): ResilienceDecorator {
  return decorate('Bulkhead', 'bulkhead', options);
}

/** Reuses the method's results for a time. */
export function Cached<T = unknown>(options: PipelineName | CacheOptions<T>): ResilienceDecorator {
  return decorate('Cached', 'cache', options);
}

/** Lets concurrent calls with the same arguments share one run of the method. */
export function Dedupe(options?: PipelineName | DedupeOptions): ResilienceDecorator {
  return decorate('Dedupe', 'dedupe', options);
}
