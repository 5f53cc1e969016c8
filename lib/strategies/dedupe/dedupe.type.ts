import type { StrategyType } from '../../core/strategy-type.js';
import { dedupeSchema, type DedupeSettings } from './dedupe.options.js';
import { Dedupe } from './dedupe.strategy.js';

export const dedupe: StrategyType<DedupeSettings, Dedupe> = {
  kind: 'dedupe',
  name: 'Dedupe',
  schema: dedupeSchema,
  create: (settings, host, previous) => new Dedupe(settings, host, previous),
  traitsFor: ({ key }) => ({ reusesResults: true, needsKey: !key }),
  // A run that several callers share can outlast the deadline of the first.
  bounds: (_, { inside }) => inside(Infinity),
  simulated: () => 'its dedupe is left out, as if no two calls were alike',
};
