import type { Context, ResilienceContext } from '../core/context.js';
import {
  isRefusal,
  isTransientStatus,
  type ShouldHandleArguments,
} from '../core/failure/failure.js';
import { isAnyResponse } from '../core/failure/response.js';
import { merge } from '../core/schema/merge.js';
import { isObject } from '../core/util/values.js';
import { definitionSchema, type PipelineOptions } from '../pipeline/define/definition.js';
import { requestOf } from './request-info.js';
import { isTransientError } from './transient.js';

/**
 * Retries, a breaker, timeouts and a bulkhead for HTTP calls, with state for each origin.
 * @param overrides Merged field by field; `false` removes a strategy.
 */
export function standardHttp(overrides?: PipelineOptions): PipelineOptions {
  const retry = {
    maxRetryAttempts: 3,
    backoffType: 'exponential',
    delay: '2s',
    useJitter: true,
    shouldHandle: isTransient,
  } as const;
  return standard({ retry }, overrides);
}

/** As `standardHttp`, with a hedge after two seconds or a failure in place of the retries. */
export function standardHedging(overrides?: PipelineOptions): PipelineOptions {
  const hedging = { maxHedgedAttempts: 1, delay: '2s', shouldHandle: isNoAnswer } as const;
  return standard({ hedging }, overrides);
}

function standard(repeating: PipelineOptions, overrides?: PipelineOptions): PipelineOptions {
  const base: PipelineOptions = {
    partitionBy: byOrigin,
    totalTimeout: '30s',
    ...repeating,
    circuitBreaker: {
      failureRatio: 0.1,
      minimumThroughput: 100,
      samplingDuration: '30s',
      breakDuration: '5s',
      shouldHandle: isTransient,
    },
    timeout: '10s',
    bulkhead: { permitLimit: 1000, queueLimit: 0 },
  };
  return merge(definitionSchema, base, overrides) as PipelineOptions;
}

function byOrigin(context: ResilienceContext): string | undefined {
  return requestOf(context)?.url.origin;
}

function isTransient({ outcome, context }: ShouldHandleArguments): boolean {
  if (!outcome.ok)
    return (
      (context as Partial<Context>).call?.isFailure(outcome.error) ??
      isTransientError(outcome.error)
    );
  const { result } = outcome;
  return (isAnyResponse(result) || isAxiosResponse(result)) && isTransientStatus(result.status);
}

function isNoAnswer(args: ShouldHandleArguments): boolean {
  return (!args.outcome.ok && isRefusal(args.outcome.error)) || isTransient(args);
}

/** Detects a response of a plain axios instance, called under `execute` or a decorator. */
function isAxiosResponse(value: unknown): value is { status: number } {
  return (
    isObject(value) && typeof value.status === 'number' && 'config' in value && 'headers' in value
  );
}
