import { sum, times } from '../../core/limits/bounds.js';
import { budgetTraits } from '../../core/limits/budget.js';
import type { Review, StrategyType } from '../../core/strategy-type.js';
import { fixedLength } from '../../core/time/duration.js';
import { hedgingSchema, type HedgingSettings } from './hedging.options.js';
import { Hedging } from './hedging.strategy.js';

const review = ({ delay, maxHedgedAttempts }: HedgingSettings): Review => ({
  *insideTotalTimeout(total) {
    const last = (fixedLength(delay) ?? 0) * maxHedgedAttempts;
    const message = `the last hedge would start after ${last} ms, past the totalTimeout of ${total} ms, so it would never run. Lower delay or maxHedgedAttempts, or raise totalTimeout.`;
    if (last >= total) yield { option: 'delay', message };
  },
});

export const hedging: StrategyType<HedgingSettings, Hedging> = {
  kind: 'hedging',
  name: 'Hedging',
  schema: hedgingSchema,
  create: (settings, host, previous) => new Hedging(settings, host, previous),
  traits: { startsAttempts: true, overlapsAttempts: true },
  traitsFor: ({ budget, delay }) => ({
    repeats: true,
    ...budgetTraits(budget),
    // A percentile follows the latencies of its own partition.
    ...(typeof delay === 'string' && { partitioned: true }),
  }),
  review,
  bounds({ maxHedgedAttempts, delay, budget, actionGenerator }, { inside }) {
    const { time, attempts } = inside();
    // At the latest, a hedge starts when the attempt before it fails. A spent budget makes it wait for that.
    const isOnTime = typeof delay === 'number' && !budget && typeof time === 'number';
    const lastStart = times(maxHedgedAttempts, isOnTime ? Math.min(delay, time) : time);
    return {
      time: sum(lastStart, actionGenerator ? 'function' : time),
      attempts: times(maxHedgedAttempts + 1, attempts),
    };
  },
  simulated: () => ({ actionGenerator: undefined }),
};
