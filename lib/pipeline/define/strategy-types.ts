import type { StrategyType } from '../../core/strategy-type.js';
import { bulkhead } from '../../strategies/bulkhead/bulkhead.type.js';
import { cache } from '../../strategies/cache/cache.type.js';
import { chaos } from '../../strategies/chaos/chaos.type.js';
import { circuitBreaker } from '../../strategies/circuit-breaker/circuit-breaker.type.js';
import { dedupe } from '../../strategies/dedupe/dedupe.type.js';
import { fallback } from '../../strategies/fallback/fallback.type.js';
import { hedging } from '../../strategies/hedging/hedging.type.js';
import { rateLimiter } from '../../strategies/rate-limiter/rate-limiter.type.js';
import { retry } from '../../strategies/retry/retry.type.js';
import { timeout, totalTimeout } from '../../strategies/timeout/timeout.type.js';

/** The built-in strategies in the standard order, outermost first. */
const STRATEGY_TYPES = {
  fallback,
  cache,
  dedupe,
  totalTimeout,
  retry,
  hedging,
  circuitBreaker,
  rateLimiter,
  timeout,
  bulkhead,
  chaos,
};

export type StrategyKind = keyof typeof STRATEGY_TYPES;

export const STANDARD_ORDER = Object.keys(STRATEGY_TYPES) as StrategyKind[];

export function typeOf(kind: StrategyKind): StrategyType {
  return STRATEGY_TYPES[kind];
}

export function isStrategyKind(kind: string): kind is StrategyKind {
  return Object.hasOwn(STRATEGY_TYPES, kind);
}
