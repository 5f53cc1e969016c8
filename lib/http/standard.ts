import type { Context, ResilienceContext } from '../core/context.js';
import type { ShouldHandleArguments } from '../core/failure/failure.js';
import { verdictOf } from '../core/failure/verdict.js';
import { merge } from '../core/schema/merge.js';
import { definitionSchema, type PipelineOptions } from '../pipeline/define/definition.js';
import { requestOf } from './request-info.js';

/**
 * Retries, a breaker, timeouts and a bulkhead for HTTP calls, with state for each origin.
 *
 * @remarks
 * Around a call that is not made by `resilientFetch` or `applyResilience`, such as an SDK's, it
 * still acts only on transient failures.
 *
 * @param overrides Merged field by field; `false` removes a strategy.
 *
 * @example
 * const send = resilientFetch(standardHttp({ timeout: '2s' }));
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

/**
 * As `standardHttp`, with a hedge after two seconds or a failure in place of the retries.
 *
 * @example
 * const send = resilientFetch(standardHedging({ hedging: { delay: '300ms' } }));
 */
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
  const own = context as Partial<Context>;
  return own.call?.rules?.endpoints?.keyOf(own as Context) ?? requestOf(context)?.url.origin;
}

function isTransient({ outcome, context }: ShouldHandleArguments): boolean {
  return verdictOf(outcome, context) === 'transient';
}

function isNoAnswer({ outcome, context }: ShouldHandleArguments): boolean {
  const verdict = verdictOf(outcome, context);
  return verdict === 'transient' || verdict === 'refusal';
}
