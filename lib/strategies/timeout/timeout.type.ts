import type { Bounds, BoundsQuery } from '../../core/limits/bounds.js';
import type { Review, StrategyType } from '../../core/strategy-type.js';
import { fixedLength } from '../../core/time/duration.js';
import { timeoutSchema, type TimeoutSettings } from './timeout.options.js';
import { Timeout } from './timeout.strategy.js';

const review = ({ timeout }: TimeoutSettings): Review => ({
  *insideTotalTimeout(total) {
    const ms = fixedLength(timeout) ?? 0;
    const message = `${ms} ms is above the totalTimeout of ${total} ms; lower it, or raise totalTimeout`;
    if (ms > total) yield { message, stopsStartUp: true };
  },
});

export const timeout: StrategyType<TimeoutSettings> = {
  kind: 'timeout',
  name: 'Timeout',
  schema: timeoutSchema,
  create: (settings, host) => new Timeout(settings, host),
  traits: { setsDeadlines: true },
  traitsFor: ({ timeout }) => ({ attemptLimit: fixedLength(timeout) }),
  review,
  bounds,
  unusedOptions: ({ timeout, idleTimeout }) =>
    timeout === Infinity && !idleTimeout ? ['onTimeout'] : [],
};

export const totalTimeout: StrategyType<TimeoutSettings> = {
  ...timeout,
  kind: 'totalTimeout',
  name: 'TotalTimeout',
  traitsFor: ({ timeout }) => ({ callLimit: fixedLength(timeout) }),
  review: undefined,
};

function bounds({ timeout }: TimeoutSettings, { deadline, inside }: BoundsQuery): Bounds {
  const limit = typeof timeout === 'number' ? timeout : 'function';
  const { time, attempts } = inside(limit === 'function' ? deadline : Math.min(deadline, limit));
  if (limit === Infinity) return { time, attempts };
  if (time === Infinity || time === 'function') return { time: limit, attempts };
  return { time: limit === 'function' ? time : Math.min(limit, time), attempts };
}
