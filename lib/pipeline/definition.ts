import type { z } from 'zod';
import * as field from '../core/schema/fields.js';
import { section } from '../core/schema/section.js';
import type { ChaosOptions } from '../strategies/chaos/chaos.options.js';
import type { CircuitBreakerOptions } from '../strategies/circuit-breaker/circuit-breaker.options.js';
import type { FallbackOptions } from '../strategies/fallback/fallback.options.js';
import type { RetryOptions } from '../strategies/retry/retry.options.js';
import type { TimeoutInput } from '../strategies/timeout/timeout.options.js';
import type { PipelineBuilder } from './pipeline-builder.js';
import { STANDARD_ORDER, type StrategyKind, typeOf } from './strategy-types.js';

/**
 * A pipeline as an object. Its strategies run in the order they stand here, outermost first,
 * however the object is written. `true` gives a strategy's defaults; `false` removes an inherited one.
 */
export interface PipelineOptions<T = unknown> {
  /** Another object definition to start from. State is not shared with it. @default none */
  extends?: string;
  /** Replaces a failure with a result. @default none */
  fallback?: FallbackOptions<T> | false;
  /** Limits the whole call, waits included. @default none */
  totalTimeout?: TimeoutInput | boolean;
  /** Tries again after a failure. @default none */
  retry?: RetryOptions<T> | boolean;
  /** Stops calling a dependency that keeps failing. @default none */
  circuitBreaker?: CircuitBreakerOptions<T> | boolean;
  /** Limits each attempt. @default none */
  timeout?: TimeoutInput | boolean;
  /** Injects latency, faults, results or behaviour. @default none */
  chaos?: ChaosOptions<T> | boolean;
}

/** A pipeline as a function: any order, repeats, other pipelines by name, your own strategies. */
export type PipelineRecipe = (builder: PipelineBuilder) => PipelineBuilder | void;

export type PipelineDefinition<T = unknown> = PipelineOptions<T> | PipelineRecipe;

const strategies = Object.fromEntries(STANDARD_ORDER.map((kind) => [kind, typeOf(kind).schema]));

export const definitionSchema = section({
  extends: field.text.optional(),
  ...(strategies as Record<StrategyKind, z.ZodType<object | undefined>>),
});
