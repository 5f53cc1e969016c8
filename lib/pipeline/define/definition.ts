import * as z from 'zod';
import type { Release } from '../../core/results/release-policy.js';
import * as field from '../../core/schema/fields.js';
import { section } from '../../core/schema/section.js';
import type { Callback } from '../../core/util/values.js';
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
import type { PipelineBuilder } from '../pipeline-builder.js';
import type { PartitionBy } from '../run/partitions.js';
import type { PriorityBy } from '../run/prioritizing.js';
import { STANDARD_ORDER, type StrategyKind, typeOf } from './strategy-types.js';

/**
 * A pipeline as an object. Its strategies run in the order they stand here, outermost first,
 * however the object is written. `true` gives a strategy's defaults; `false` removes an inherited
 * one.
 * @typeParam T The result.
 * @typeParam Text `string` lets numbers and durations be given as text.
 * @typeParam Args The decorated method's arguments, for `key`, `partitionBy` and `priorityBy`.
 */
export interface PipelineOptions<
  T = unknown,
  Text extends string = never,
  Args extends readonly unknown[] = readonly unknown[],
> {
  /**
   * Another object definition to start from. State is not shared with it.
   *
   * @remarks
   * A shorthand such as `timeout: '1s'` merges as its options would. `undefined` keeps the parent's
   * strategy, as `true` does. A pipeline may have up to 1,000 ancestors.
   *
   * @default none
   */
  extends?: string;
  /**
   * Keeps circuits, limits and budgets apart by key, such as a host or tenant.
   *
   * @remarks
   * It gives a string or a number, and may be async. If it throws, the call fails with that error.
   * The call option `partition` takes its place, and holds for all nested pipelines.
   *
   * It splits only this pipeline's own strategies: one added with `addPipeline` keeps its own keys,
   * or none. A decorator that names the pipeline, such as `@CircuitBreaker('webhooks')`, follows
   * its partitions.
   *
   * @default none
   */
  partitionBy?: PartitionBy<Args>;
  /**
   * The most keys that have state of their own at one time.
   *
   * @remarks
   * A new key evicts an idle partition, with no spent permits and no recent outcomes, from among
   * the 16 longest unused, or else the longest unused. One with an open circuit, a call in flight
   * or a held slot is spared. While none can go, new keys share one circuit and one set of limits.
   * In a builder, this is an option of `partitionBy`.
   *
   * @default 10000
   */
  maxPartitions?: number | Text;
  /**
   * Gives a call its place in queues: `'critical'`, `'high'`, `'normal'` or `'low'`.
   *
   * @remarks
   * It may be async, and if it throws, the call fails with that error. The call option `priority`
   * takes its place. If it gives nothing, the call has the priority of the call around it.
   *
   * A decorator that names the pipeline, such as `@Bulkhead('db')`, follows it too. Where a call
   * passes several, the outermost that gives a priority decides.
   *
   * @default none
   */
  priorityBy?: PriorityBy<Args>;
  /**
   * Frees a result that no caller will get, such as a pooled client that arrived after its timeout.
   * `false` frees nothing.
   *
   * @remarks
   * By default a `Response` body or web stream is cancelled, a Node stream or a `StreamableFile` is
   * destroyed, and otherwise `Symbol.asyncDispose` or `Symbol.dispose` is called. What any caller
   * was given is left alone, such as a connection that several calls awaited, and so is a
   * configured fallback `value` or chaos `result`.
   *
   * A function gets every discarded result but `null` and `undefined`. That includes a client that
   * an earlier caller had, since pools lend them again. If the function fails, that is reported as
   * for an observer. A result that a cache holds, or that a dedupe gave to several callers, is
   * never released.
   *
   * In a builder, call `.release(fn)`. A method or builder without one takes that of the outermost
   * pipeline that it uses.
   *
   * @default true: responses, streams and disposables are freed
   */
  release?: Release<T>;
  /** Replaces a failure with a result. @default none */
  fallback?: FallbackOptions<T> | false;
  /** Reuses results for a time. @default none */
  cache?: CacheOptions<T, Text, Args> | false;
  /** Lets concurrent calls with one key share one run. @default none */
  dedupe?: DedupeOptions<Args> | boolean;
  /** Limits the whole call, waits included. @default none */
  totalTimeout?: TimeoutInput<Text> | boolean;
  /** Tries again after a failure. @default none */
  retry?: RetryOptions<T, Text> | boolean;
  /** Races a slow attempt against another. @default none */
  hedging?: HedgingOptions<T, Text> | boolean;
  /** Stops calling a dependency that keeps failing. @default none */
  circuitBreaker?: CircuitBreakerOptions<T, Text> | boolean;
  /** Limits attempts over time. @default none */
  rateLimiter?: RateLimiterOptions<Text> | false;
  /** Limits each attempt. @default none */
  timeout?: TimeoutInput<Text> | boolean;
  /** Limits attempts that run at once. @default none */
  bulkhead?: BulkheadOptions<Text> | boolean;
  /** Injects latency, faults, results or behaviour. @default none */
  chaos?: ChaosOptions<T, Text> | boolean;
}

/** A pipeline as a function: any order, repeats, other pipelines by name, your own strategies. */
export type PipelineRecipe = (builder: PipelineBuilder) => PipelineBuilder | void;

/**
 * A pipeline as an object of options, or as a function of a builder.
 *
 * @remarks
 * A fixed duration must be above 0, though a delay may be 0. As text, `'5000'` is milliseconds. The
 * compiler checks literal text, and start-up checks a `string`. A function that gives a duration
 * must return a number, or text with a unit. If you write this type yourself, allow text with
 * `PipelineDefinition<unknown, string>`.
 *
 * A callback takes one object and may be async, except `randomizer`, which takes nothing and
 * returns a number. Callbacks such as `onRetry` have a signal of their own, apart from the
 * attempt's.
 */
export type PipelineDefinition<
  T = unknown,
  Text extends string = never,
  Args extends readonly unknown[] = readonly unknown[],
> = PipelineOptions<T, Text, Args> | PipelineRecipe;

const strategies = Object.fromEntries(STANDARD_ORDER.map((kind) => [kind, typeOf(kind).schema]));

export const partitionFields = {
  partitionBy: field.callback<PartitionBy>().optional(),
  maxPartitions: field.integerFrom(1).optional(),
};

export const priorityField = field.callback<PriorityBy>();

export const releaseField = z.union([field.flag, field.callback<Callback<unknown>>()]);

export const definitionSchema = section({
  extends: field.text.optional(),
  ...partitionFields,
  priorityBy: priorityField.optional(),
  release: releaseField.optional(),
  ...(strategies as Record<StrategyKind, z.ZodType<object | undefined>>),
});
