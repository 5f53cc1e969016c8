import type { Type } from '@nestjs/common';
import type { NumberText } from '../../core/schema/number-text.js';
import { isDurationText } from '../../core/time/duration.js';
import { isTimeout } from '../../pipeline/define/bare-durations.js';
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
import type { DecoratorFor, ResilienceDecorator } from './decorator-type.js';

function decorate(
  decorator: string,
  kind: Exclude<Use['kind'], 'eviction'>,
  given: unknown,
): ResilienceDecorator {
  const isDuration = isTimeout(kind) && isDurationText(given);
  const use: Use =
    typeof given === 'string' && !isDuration
      ? { decorator, kind, name: given }
      : { decorator, kind, inline: given ?? (kind === 'pipeline' ? null : {}) };
  const apply = (target: object, key?: string | symbol, descriptor?: PropertyDescriptor): void =>
    key === undefined ? addClassUse(use, target as Type) : addUse(use, target, key, descriptor);
  return apply as ResilienceDecorator;
}

/**
 * Runs the method through a whole pipeline: a named one, or one of its own.
 *
 * @remarks
 * These rules also hold for the decorators of single strategies:
 * - The method keeps its name and metadata. Each decorator may appear on it once.
 * - Inline options make a pipeline named `Class.method`, or `Module.Class.method` where two classes
 *   have one name.
 * - A pipeline that a single strategy's decorator names must have exactly one strategy of that
 *   kind.
 * - On a class, a decorator acts as if it were written on top of each handler, inherited ones
 *   included, that has no such strategy of its own or in its `@Resilient`. Other methods are left
 *   alone. A class without handlers is refused, since the decorator would wrap helpers and
 *   lifecycle hooks, and multiply the retries of methods that call each other.
 * - An instance is bound to its application once Nest has constructed it, and a singleton from
 *   `useValue` or `useFactory` by `init()`. Until then, a name fails the call with a
 *   `ResilienceConfigError`, and inline state belongs to the class.
 *
 * @example
 * `@Resilient('payments') async charge() {}`
 */
export function Resilient<
  T = unknown,
  Text extends string = never,
  Args extends readonly unknown[] = readonly unknown[],
>(pipeline: PipelineName | PipelineDefinition<T, NumberText<Text>, Args>): DecoratorFor<Args> {
  return decorate('Resilient', 'pipeline', pipeline) as DecoratorFor<Args>;
}

/**
 * Tries the method again after a failure, with a named pipeline's retry or with its own.
 *
 * @example
 * `@Retry({ maxRetryAttempts: 2, delay: '200ms' }) async quote() {}`
 */
export function Retry<T = unknown, Text extends string = never>(
  options?: PipelineName | RetryOptions<T, NumberText<Text>>,
): ResilienceDecorator {
  return decorate('Retry', 'retry', options);
}

/**
 * Stops calling the method while it keeps failing. A name shares that pipeline's circuit.
 *
 * @example
 * `@CircuitBreaker({ failureRatio: 0.5, breakDuration: '30s' }) async quote() {}`
 */
export function CircuitBreaker<T = unknown, Text extends string = never>(
  options?: PipelineName | CircuitBreakerOptions<T, NumberText<Text>>,
): ResilienceDecorator {
  return decorate('CircuitBreaker', 'circuitBreaker', options);
}

/**
 * Limits each attempt. Not the `Timeout` of `@nestjs/schedule`, which runs a method after start-up.
 *
 * @remarks
 * Start-up warns of that other decorator only where it shares a method with one of ours. Here and
 * in `TotalTimeout`, a pipeline named `5000` wins over `'5000'` as milliseconds.
 *
 * @example
 * `@Timeout('2s') async quote(@Signal() signal?: AbortSignal) {}`
 */
export function Timeout<Text extends string = never>(
  options?: PipelineName | TimeoutInput<NumberText<Text>>,
): ResilienceDecorator {
  return decorate('Timeout', 'timeout', options);
}

/**
 * Limits the whole call, retries and waits included.
 *
 * @example
 * `@TotalTimeout('5s') @Retry() async quote() {}`
 */
export function TotalTimeout<Text extends string = never>(
  options?: PipelineName | TimeoutInput<NumberText<Text>>,
): ResilienceDecorator {
  return decorate('TotalTimeout', 'totalTimeout', options);
}

/**
 * Replaces a failure with a value, a function's result or another method's.
 *
 * @example
 * `@Fallback({ value: [] }) async suggestions() {}`
 */
export function Fallback<T = unknown>(
  options: PipelineName | FallbackOptions<T>,
): ResilienceDecorator {
  return decorate('Fallback', 'fallback', options);
}

/**
 * Injects latency, faults, results or behaviour, if the module allows chaos.
 *
 * @example
 * `@Chaos({ injectionRate: 0.05, fault: true }) async quote() {}`
 */
export function Chaos<T = unknown, Text extends string = never>(
  options: PipelineName | ChaosOptions<T, NumberText<Text>>,
): ResilienceDecorator {
  return decorate('Chaos', 'chaos', options);
}

/**
 * Starts the method again while an attempt is slow or has failed, and takes the first answer.
 *
 * @example
 * `@Hedge({ delay: 'p95' }) async search() {}`
 */
export function Hedge<T = unknown, Text extends string = never>(
  options?: PipelineName | HedgingOptions<T, NumberText<Text>>,
): ResilienceDecorator {
  return decorate('Hedge', 'hedging', options);
}

/**
 * Limits how often the method runs. A name shares that pipeline's permits.
 *
 * @example
 * `@RateLimit({ permitLimit: 100, window: '1m' }) async send() {}`
 */
export function RateLimit<Text extends string = never>(
  options: PipelineName | RateLimiterOptions<NumberText<Text>>,
): ResilienceDecorator {
  return decorate('RateLimit', 'rateLimiter', options);
}

/**
 * Limits how many calls of the method run at once. A name shares that pipeline's slots.
 *
 * @example
 * `@Bulkhead({ permitLimit: 4 }) async render() {}`
 */
export function Bulkhead<Text extends string = never>(
  options?: PipelineName | BulkheadOptions<NumberText<Text>>,
): ResilienceDecorator {
  return decorate('Bulkhead', 'bulkhead', options);
}

/**
 * Reuses the method's results for a time.
 *
 * @example
 * `@Cached({ ttl: '1m' }) async product(id: string) {}`
 */
export function Cached<
  T = unknown,
  Text extends string = never,
  Args extends readonly unknown[] = readonly unknown[],
>(options: PipelineName | CacheOptions<T, NumberText<Text>, Args>): DecoratorFor<Args> {
  return decorate('Cached', 'cache', options) as DecoratorFor<Args>;
}

/**
 * Lets concurrent calls with the same arguments share one run of the method.
 *
 * @example
 * `@Dedupe() async product(id: string) {}`
 */
export function Dedupe<Args extends readonly unknown[] = readonly unknown[]>(
  options?: PipelineName | DedupeOptions<Args>,
): DecoratorFor<Args> {
  return decorate('Dedupe', 'dedupe', options) as DecoratorFor<Args>;
}
