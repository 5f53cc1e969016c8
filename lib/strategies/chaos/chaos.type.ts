import type { Review, SettingsTraits, StrategyType } from '../../core/strategy-type.js';
import { chaosSchema, type ChaosSettings } from './chaos.schema.js';
import { Chaos } from './chaos.strategy.js';

const KINDS = ['latency', 'fault', 'outcome', 'behavior', 'lostAnswer'] as const;

function enabledKinds(settings: ChaosSettings): SettingsTraits['injects'] {
  return KINDS.flatMap((kind) => {
    const own = settings[kind];
    if (!own || (own.enabled ?? settings.enabled) === false) return [];
    const rate = own.injectionRate ?? settings.injectionRate;
    return { kind, rate: typeof rate === 'number' ? rate : undefined };
  });
}

const review = (settings: ChaosSettings): Review => ({
  *alone() {
    if (KINDS.some((kind) => settings[kind])) return;
    yield { message: 'injects nothing; give it a latency, fault, outcome, behavior or lostAnswer' };
  },
});

export const chaos: StrategyType<ChaosSettings> = {
  kind: 'chaos',
  name: 'Chaos',
  schema: chaosSchema,
  create: (settings, host) => new Chaos(settings, host),
  traits: { waits: true },
  traitsFor: (settings) => ({ injects: enabledKinds(settings) }),
  review,
  simulated: () => 'its chaos is left out',
  unusedOptions,
  privateOptions: ['result', 'error', 'choices'],
  signs: {
    'Chaos.OnLatency': 'injected',
    'Chaos.OnFault': 'injected',
    'Chaos.OnOutcome': 'injected',
    'Chaos.OnBehavior': 'injected',
    'Chaos.OnLostAnswer': 'injected',
  },
};

const OBSERVERS = {
  latency: 'onLatencyInjected',
  fault: 'onFaultInjected',
  outcome: 'onOutcomeInjected',
  behavior: 'onBehaviorInjected',
  lostAnswer: 'onAnswerLost',
} as const;

function* unusedOptions(settings: ChaosSettings): Iterable<string> {
  const live = [];
  for (const [kind, observer] of Object.entries(OBSERVERS)) {
    const own = settings[kind as keyof typeof OBSERVERS];
    if (!own || (own.enabled ?? settings.enabled) === false) {
      yield* [kind, observer];
      continue;
    }
    live.push(own);
    if (own.enabled === true) yield `${kind}.enabled`;
    if (observer in own) yield observer;
  }
  const overridden = live.length > 0 && live.every(({ enabled }) => enabled !== undefined);
  if (settings.enabled === true || overridden) yield 'enabled';
  if (live.every(({ injectionRate }) => injectionRate !== undefined)) yield 'injectionRate';
  if (live.length === 0) yield 'randomizer';
  if (settings.latency?.choices) yield 'latency.delay';
}
