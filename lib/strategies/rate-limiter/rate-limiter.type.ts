import { delayedBy } from '../../core/limits/bounds.js';
import { capacityOf } from '../../core/limits/rate-algorithms.js';
import { inEffect } from '../../core/limits/observing.js';
import * as queue from '../../core/limits/queue-options.js';
import { termsOf } from '../../core/store/peers.js';
import type { Review, StrategyType } from '../../core/strategy-type.js';
import { LONGEST_GRACE } from './pause.js';
import { rateLimiterSchema, type RateLimiterSettings } from './rate-limiter.options.js';
import { RateLimiter } from './rate-limiter.strategy.js';

const review = (settings: RateLimiterSettings): Review => ({
  *alone() {
    if (settings.burst && settings.algorithm !== 'token-bucket') {
      yield { option: 'burst', message: "has no effect unless algorithm is 'token-bucket'" };
    }
    const { cost, permitLimitFor, maxPause, pauseOnThrottle, partitioned } = settings;
    if (typeof cost === 'number' && cost > capacityOf(settings) && !permitLimitFor) {
      const message = `Every call would be refused, because it costs ${cost} permits and the limiter has at most ${capacityOf(settings)}. Lower cost, or raise the limit.`;
      yield { option: 'cost', message, stopsStartUp: true };
    }
    if (permitLimitFor && partitioned === false) {
      yield { option: 'permitLimitFor', message: 'has no effect while partitioned is false' };
    }
    if (maxPause && !pauseOnThrottle) {
      yield { option: 'maxPause', message: 'has no effect without pauseOnThrottle' };
    }
    yield* queue.reviewQueue(settings);
  },
});

export const rateLimiter: StrategyType<RateLimiterSettings, RateLimiter> = {
  kind: 'rateLimiter',
  name: 'RateLimiter',
  schema: rateLimiterSchema,
  create: (settings, host, previous) => new RateLimiter(inEffect(settings), host, previous),
  traits: { waits: true, refuses: true, limits: true },
  traitsFor(settings) {
    const burst = settings.algorithm === 'token-bucket' ? (settings.burst ?? 'default') : undefined;
    const terms = termsOf({ ...settings, burst }, 'algorithm', 'permitLimit', 'window', 'burst');
    return queue.limiterTraits(settings, terms);
  },
  review,
  bounds(settings, { inside }) {
    if (settings.observeOnly) return inside();
    const { queueLimit, permitLimit, window, shared, cost, permitLimitFor, pauseOnThrottle } =
      settings;
    // The queue moves with the clock, unless something else has a say in when a call gets permits.
    const isSteady = !shared && cost === undefined && !permitLimitFor && !pauseOnThrottle;
    const untilServed = isSteady ? Math.ceil(queueLimit / permitLimit) * window : Infinity;
    const wait = queueLimit > 0 ? Math.min(queue.longestQueueTime(settings), untilServed) : 0;
    return delayedBy(wait + (pauseOnThrottle ? LONGEST_GRACE : 0), inside());
  },
  simulated: ({ cost }) =>
    typeof cost === 'function'
      ? 'its rate limiter is left out, since a function gives its costs'
      : {},
  *unusedOptions(settings) {
    if (settings.algorithm !== 'token-bucket') yield 'burst';
    yield* queue.unusedQueueOptions(settings);
  },
};
