import type { StrategyType } from '../../core/strategy-type.js';
import { fallbackSchema, type FallbackSettings } from './fallback.options.js';
import { Fallback } from './fallback.strategy.js';

export const fallback: StrategyType<FallbackSettings> = {
  kind: 'fallback',
  name: 'Fallback',
  schema: fallbackSchema,
  create: (settings, host) => new Fallback(settings, host),
  traitsFor: ({ method, fallbackAction }) => ({
    callsMethod: method,
    givesValue: !method && !fallbackAction,
  }),
  simulated: () => ({ fallbackAction: undefined, method: undefined }),
  privateOptions: ['value'],
  signs: { OnFallback: 'covered' },
};
