import { delayedBy } from '../../core/limits/bounds.js';
import { inEffect } from '../../core/limits/observing.js';
import * as queue from '../../core/limits/queue-options.js';
import { termsOf } from '../../core/store/peers.js';
import type { Finding, StrategyType } from '../../core/strategy-type.js';
import { bulkheadSchema, type BulkheadSettings } from './bulkhead.options.js';
import { Bulkhead } from './bulkhead.strategy.js';

export const bulkhead: StrategyType<BulkheadSettings, Bulkhead> = {
  kind: 'bulkhead',
  name: 'Bulkhead',
  schema: bulkheadSchema,
  create: (settings, host, previous) => new Bulkhead(inEffect(settings), host, previous),
  traits: { refuses: true, limits: true },
  traitsFor: (settings) => ({
    ...queue.limiterTraits(settings, termsOf(settings, 'permitLimit')),
    waitsWithoutLimit: queue.longestQueueTime(inEffect(settings)) === Infinity,
    concurrencyLimit: settings.permitLimit,
    adapts: settings.adaptive !== undefined,
  }),
  review: (settings) => ({ alone: ({ hasTimeout }) => reviewBulkhead(settings, hasTimeout) }),
  bounds: (settings, { inside }) => delayedBy(queue.longestQueueTime(inEffect(settings)), inside()),
  signs: { OnWouldRefuse: 'wouldRefuse' },
  unusedOptions: queue.unusedQueueOptions,
};

const NO_TARGET =
  'The adaptive limit cannot tell when calls are too slow, because it has no targetLatency and the pipeline has no timeout. Add a timeout, or set targetLatency.';

function* reviewBulkhead(settings: BulkheadSettings, hasTimeout: boolean): Iterable<Finding> {
  const { adaptive, permitLimit } = settings;
  yield* queue.reviewQueue(settings);
  if (adaptive && adaptive.minLimit >= permitLimit) {
    yield { option: 'adaptive', message: 'has no effect unless its minLimit is below permitLimit' };
  } else if (adaptive && !adaptive.targetLatency && !hasTimeout) {
    yield { option: 'adaptive', message: NO_TARGET };
  }
}
