import { type Terms, termsOf } from '../../core/store/peers.js';
import type { Review, StrategyType } from '../../core/strategy-type.js';
import { circuitBreakerSchema, type CircuitBreakerSettings } from './circuit-breaker.options.js';
import { CircuitBreaker } from './circuit-breaker.strategy.js';

const SAMPLING = ['failureRatio', 'minimumThroughput', 'samplingDuration'] as const;

function termsOfBreaker(settings: CircuitBreakerSettings): Terms {
  const { consecutiveFailures = 'none' } = settings;
  return termsOf(
    { ...settings, consecutiveFailures },
    'consecutiveFailures',
    ...(settings.consecutiveFailures ? [] : SAMPLING),
    'breakDuration',
    'halfOpenProbes',
  );
}

const review = (settings: CircuitBreakerSettings): Review => ({
  *aroundTimeout(timeout) {
    const { consecutiveFailures, samplingCalls, samplingDuration, slowCallDuration } = settings;
    if (!consecutiveFailures && !samplingCalls && samplingDuration < 2 * timeout) {
      const message = `${samplingDuration} ms is shorter than two attempt timeouts of ${timeout} ms, so hanging calls may never open the circuit. Raise samplingDuration to at least ${2 * timeout} ms.`;
      yield { option: 'samplingDuration', message };
    }
    if (slowCallDuration && slowCallDuration >= timeout) {
      const message = `No call will count as slow, because the timeout of ${timeout} ms ends it before it has taken ${slowCallDuration} ms. Set slowCallDuration below the timeout.`;
      yield { option: 'slowCallDuration', message };
    }
  },
});

export const circuitBreaker: StrategyType<CircuitBreakerSettings, CircuitBreaker> = {
  kind: 'circuitBreaker',
  name: 'CircuitBreaker',
  schema: circuitBreakerSchema,
  create: (settings, host, previous) => new CircuitBreaker(settings, host, previous),
  traits: { refuses: true },
  traitsFor: (settings) => ({
    partitioned: true,
    observes: settings.observeOnly,
    ...(settings.shared && { sharedBy: 'shared', sharedTerms: termsOfBreaker(settings) }),
  }),
  review,
  simulated: () => ({ manualControl: undefined }),
  *unusedOptions({ consecutiveFailures, samplingCalls, breakDuration }) {
    if (samplingCalls) yield 'samplingDuration';
    if (consecutiveFailures) yield* SAMPLING;
    if (breakDuration === Infinity) yield* ['halfOpenProbes', 'probeTimeout', 'onHalfOpened'];
  },
};
