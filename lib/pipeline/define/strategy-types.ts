import type { StrategyType } from '../../core/strategy-type.js';
import { bulkhead } from '../../strategies/bulkhead/bulkhead.strategy.js';
import { cache } from '../../strategies/cache/cache.strategy.js';
import { chaos } from '../../strategies/chaos/chaos.strategy.js';
import { circuitBreaker } from '../../strategies/circuit-breaker/circuit-breaker.strategy.js';
import { dedupe } from '../../strategies/dedupe/dedupe.strategy.js';
import { fallback } from '../../strategies/fallback/fallback.strategy.js';
import { hedging } from '../../strategies/hedging/hedging.strategy.js';
import { rateLimiter } from '../../strategies/rate-limiter/rate-limiter.strategy.js';
import { retry } from '../../strategies/retry/retry.strategy.js';
import { timeout, totalTimeout } from '../../strategies/timeout/timeout.strategy.js';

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
