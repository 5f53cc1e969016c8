import type { StrategyInstance } from '../../core/strategy.js';
import type { Engine } from './engine.js';
import type { RunningStrategy } from './running-strategy.js';

/**
 * Where a call's partition comes from: each pipeline's `partitionBy`; the caller, whose key holds
 * for every pipeline inside; or the destination of an attempt.
 */
type Keying = 'usual' | 'keyed' | 'routed';

/** The stages as layers, each after the layer that finds its owner's partition. */
export function layersOf(
  engine: Engine,
  strategies: readonly RunningStrategy[],
  keying: Keying,
): StrategyInstance[] {
  const entered = new Set<Engine>();
  const layers: StrategyInstance[] = [];
  const enter = (owner: Engine): boolean => {
    const { partitions } = owner;
    if (keying === 'usual' && !partitions.partitionBy) return false;
    if (!entered.has(owner)) layers.push(keying === 'routed' ? partitions.routed : partitions);
    entered.add(owner);
    return true;
  };
  enter(engine);
  for (const running of strategies) {
    const apart = enter(running.owner) && running.strategy.partitioned;
    layers.push(apart ? running.owner.partitions.layerFor(running) : running.instance);
  }
  return layers;
}

const routing: StrategyInstance = {
  execute: (next, context) => context.call.router?.execute(next, context) ?? next(context),
};

/** For a call whose attempts go to different places: it finds its partition anew for each. */
export function routedLayersOf(engine: Engine): StrategyInstance[] {
  const { strategies } = engine;
  const split =
    strategies.findLastIndex(({ strategy: { kind } }) => /^(retry|hedging)$/.test(kind)) + 1;
  return [
    ...(split > 0 ? layersOf(engine, strategies.slice(0, split), 'usual') : []),
    routing,
    ...layersOf(engine, strategies.slice(split), 'routed'),
  ];
}
