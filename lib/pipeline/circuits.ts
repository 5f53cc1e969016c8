import { configError } from '../core/errors.js';
import type { CircuitHandle, CircuitState } from '../core/strategy.js';
import type { Engine } from './engine.js';

const WORST_FIRST: readonly CircuitState[] = ['isolated', 'open', 'half-open', 'closed'];

/** The worst state among the circuits that the pipeline's calls run through. */
export function circuitStateOf(engine: Engine): CircuitState | undefined {
  const states = new Set(engine.stages.map(({ instance }) => instance.circuit?.state));
  return WORST_FIRST.find((state) => states.has(state));
}

/**
 * The circuits that isolating or closing a pipeline acts on. Borrowed ones count only when it has
 * none of its own, since they also serve other pipelines.
 */
export function controlledCircuits(engine: Engine): CircuitHandle[] {
  const breakers = engine.stages.filter(({ instance }) => instance.circuit);
  const own = breakers.filter(({ owner }) => owner === engine);
  if (breakers.length === 0) {
    throw configError(`pipelines.${engine.name}`, 'has no circuitBreaker to isolate or close');
  }
  return (own.length > 0 ? own : breakers).flatMap(({ instance }) => instance.circuit ?? []);
}
