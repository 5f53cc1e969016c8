import * as fc from 'fast-check';

export const between = (min, max) => fc.integer({ min, max });
export const ms = between(1, 8).map((tens) => tens * 10);
export const delay = between(0, 4).map((tens) => tens * 10);
export const maybe = (value) => fc.option(value, { nil: undefined, freq: 2 });
const limit = { permitLimit: between(1, 3), queueLimit: fc.nat(4), queueTimeout: maybe(ms) };
const key = fc.constant(({ operationKey }) => operationKey);
const algorithm = fc.constantFrom('sliding-window', 'fixed-window', 'token-bucket');

export const STRATEGIES = {
  fallback: fc.constant({ value: 'fallback' }),
  cache: fc.record({ key, ttl: ms, staleIfError: maybe(ms) }),
  dedupe: fc.record({ key }),
  totalTimeout: between(8, 20).map((tens) => tens * 10),
  retry: fc.record({ maxRetryAttempts: fc.nat(2), delay }),
  hedging: fc.record({ maxHedgedAttempts: between(1, 2), delay }),
  circuitBreaker: fc.record({ consecutiveFailures: between(1, 4), breakDuration: ms }),
  rateLimiter: fc.record({ ...limit, algorithm, window: ms }),
  timeout: ms,
  bulkhead: fc.record(limit),
  chaos: fc.record({ injectionRate: fc.constant(0.3), latency: ms, fault: fc.constant(true) }),
};
export const KINDS = Object.keys(STRATEGIES);

/** Gives the items in turn, for ever. */
export const cycle = (items) => {
  let index = 0;
  return () => items[index++ % items.length];
};

/** Adds a strategy to a builder by its key in a definition. */
export function addKind(builder, kind, options) {
  const name = kind === 'totalTimeout' ? 'timeout' : kind;
  builder[`add${name[0].toUpperCase()}${name.slice(1)}`](options);
}
