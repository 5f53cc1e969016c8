import { delayedBy } from '../../core/limits/bounds.js';
import * as queue from '../../core/limits/queue-options.js';
import { termsOf } from '../../core/store/peers.js';
import type { Review, StrategyType } from '../../core/strategy-type.js';
import { rateLimiterSchema, type RateLimiterSettings } from './rate-limiter.options.js';
import { RateLimiter } from './rate-limiter.strategy.js';

const review = (settings: RateLimiterSettings): Review => ({
  *alone() {
    if (settings.burst && settings.algorithm !== 'token-bucket') {
      yield { option: 'burst', message: "has no effect unless algorithm is 'token-bucket'" };
    }
    yield* queue.reviewQueue(settings);
  },
});

export const rateLimiter: StrategyType<RateLimiterSettings, RateLimiter> = {
  kind: 'rateLimiter',
  name: 'RateLimiter',
  schema: rateLimiterSchema,
  create: (settings, host, previous) => new RateLimiter(settings, host, previous),
  traits: { waits: true, refuses: true, limits: true },
  traitsFor(settings) {
    const burst = settings.algorithm === 'token-bucket' ? (settings.burst ?? 'default') : undefined;
    const terms = termsOf({ ...settings, burst }, 'algorithm', 'permitLimit', 'window', 'burst');
    return queue.limiterTraits(settings, terms);
  },
  review,
  bounds(settings, { inside }) {
    const { queueLimit, permitLimit, window, shared } = settings;
    // The queue moves with the clock, unless other replicas take the permits.
    const untilServed = shared ? Infinity : Math.ceil(queueLimit / permitLimit) * window;
    const wait = queueLimit > 0 ? Math.min(queue.longestQueueTime(settings), untilServed) : 0;
    return delayedBy(wait, inside());
  },
  *unusedOptions(settings) {
    if (settings.algorithm !== 'token-bucket') yield 'burst';
    yield* queue.unusedQueueOptions(settings);
  },
};
