import { AttemptContext, type Context } from '../../core/context.js';
import { rejection } from '../../core/outcome.js';
import { startAttempt } from '../../core/propagation/attempt-scope.js';
import type { Next, StrategyExecutor, StrategyInstance } from '../../core/strategy.js';
import type { Engine, RunningStrategy } from './engine.js';

/**
 * Where a call's partition comes from: each pipeline's `partitionBy`; the caller, whose key holds
 * for every pipeline inside; or the destination of an attempt.
 */
type Keying = 'usual' | 'keyed' | 'routed';

/** Nests the engine's strategies into the one function that a call enters. */
export function nest(engine: Engine): Next<Context> {
  const { strategies } = engine;
  const usual = chain(layersOf(engine, strategies, 'usual'));
  // Built on first use: most pipelines never see a keyed or a routed call.
  let keyed: Next<Context> | undefined;
  let routed: Next<Context> | undefined;
  return (context) => {
    if (!context.call.keyed) return usual(context);
    if (context.call.router) return (routed ??= chain(routedLayersOf(engine, strategies)))(context);
    return (keyed ??= chain(layersOf(engine, strategies, 'keyed')))(context);
  };
}

/** The outermost layer of an ordinary call, if it hands results to the caller itself. */
export function lastLayerOf(engine: Engine): StrategyInstance | undefined {
  const [outermost] = layersOf(engine, engine.strategies.slice(0, 1), 'usual');
  return outermost?.handsOn ? outermost : undefined;
}

/** The strategies as layers, with a layer that finds the partition before each pipeline's first. */
function layersOf(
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
    const apart = enter(running.owner) && running.traits.partitioned;
    layers.push(apart ? running.owner.partitions.layerFor(running) : running.instance);
  }
  return layers;
}

const routing: StrategyInstance = {
  execute: (next, context) => context.call.router?.execute(next, context) ?? next(context),
};

/** The layers for a routed call. Each attempt finds the partition of its own destination. */
function routedLayersOf(
  engine: Engine,
  strategies: readonly RunningStrategy[],
): StrategyInstance[] {
  const split = strategies.findLastIndex(({ traits }) => traits.startsAttempts) + 1;
  return [
    ...(split > 0 ? layersOf(engine, strategies.slice(0, split), 'usual') : []),
    routing,
    ...layersOf(engine, strategies.slice(split), 'routed'),
  ];
}

/** Nests the layers once, so that a call allocates nothing to find its way through them. */
export function chain(layers: readonly StrategyExecutor[]): Next<Context> {
  return layers.reduceRight<Next<Context>>(
    (next, layer) => (context) =>
      context.aborted ? rejection(context.reason) : layer.execute(next as Next, context),
    (context) => {
      if (context.aborted) return rejection(context.reason);
      // As `startAttempt` would do without propagation, but spared two calls on every call's path.
      const { call } = context;
      return call.nesting
        ? startAttempt(attempt, context)
        : call.attempt(new AttemptContext(context));
    },
  );
}

function attempt(context: Context): Promise<unknown> {
  return context.call.attempt(context);
}
