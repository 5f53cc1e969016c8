import type { Call } from '../../core/call.js';
import { AttemptContext, Context } from '../../core/context.js';
import { promiseOf, rejection } from '../../core/outcome.js';
import { checkPriority } from '../../core/priority.js';
import type { Next, StrategyExecutor, StrategyInstance } from '../../core/strategy.js';
import type { Engine, RunningStrategy } from './engine.js';

/**
 * Where a call's partition comes from: each pipeline's `partitionBy`; the caller, whose key holds
 * for every pipeline inside; or the endpoint of an attempt.
 */
type Keying = 'usual' | 'keyed' | 'by endpoint';

/** Nests the engine's strategies into the one function that a call enters. */
export function nest(engine: Engine): Next<Context> {
  const { strategies } = engine;
  const usual = chain(layersOf(engine, strategies, 'usual'));
  // Built on first use: most pipelines never see a call with a partition or with endpoints.
  let keyed: Next<Context> | undefined;
  let byEndpoint: Next<Context> | undefined;
  const enter: Next<Context> = (context) => {
    const { partition, rules } = context.call.options;
    if (rules?.endpoints)
      return (byEndpoint ??= chain(endpointLayers(engine, strategies)))(context);
    if (partition === undefined) return usual(context);
    return (keyed ??= chain(layersOf(engine, strategies, 'keyed')))(context);
  };
  const enterChecked: Next<Context> = (context) => {
    checkPriority(context.call.options.priority, 'options.priority');
    return enter(context);
  };
  return (context) =>
    context.call.options.priority === undefined ? enter(context) : promiseOf(enterChecked, context);
}

/** Takes a call through the engine's partitions, with a stand-in for each strategy. */
export function enterOnly(
  engine: Engine,
  call: Call,
  standIn: (instance: StrategyInstance) => StrategyInstance,
): Promise<unknown> {
  const strategies = engine.strategies.map((it) => ({
    ...it,
    traits: {},
    instance: standIn(it.instance),
  }));
  const context = new Context(call, undefined, 0, undefined, undefined);
  return chain(layersOf(engine, strategies, 'usual'))(context);
}

/** The strategies as layers, with those that find the partition and priority before each pipeline's first. */
function layersOf(
  engine: Engine,
  strategies: readonly RunningStrategy[],
  keying: Keying,
): StrategyInstance[] {
  const entered = new Set<Engine>();
  const layers: StrategyInstance[] = [];
  const enter = (owner: Engine): boolean => {
    const { partitions, prioritizing } = owner;
    const hasKeys = keying !== 'usual' || partitions.partitionBy !== undefined;
    if (entered.has(owner)) return hasKeys;
    entered.add(owner);
    if (hasKeys) layers.push(keying === 'by endpoint' ? partitions.byEndpoint : partitions);
    if (prioritizing) layers.push(prioritizing);
    return hasKeys;
  };
  enter(engine);
  for (const running of strategies) {
    const apart = enter(running.owner) && running.traits.partitioned;
    layers.push(apart ? running.owner.partitions.layerFor(running) : running.instance);
  }
  return layers;
}

const choosing: StrategyInstance = {
  execute: (next, context: Context) =>
    context.call.rules?.endpoints?.execute(next, context) ?? next(context),
};

/** The layers for a call with endpoints. Each attempt finds the partition of its own. */
function endpointLayers(
  engine: Engine,
  strategies: readonly RunningStrategy[],
): StrategyInstance[] {
  const split = strategies.findLastIndex(({ traits }) => traits.startsAttempts) + 1;
  return [
    ...(split > 0 ? layersOf(engine, strategies.slice(0, split), 'usual') : []),
    choosing,
    ...layersOf(engine, strategies.slice(split), 'by endpoint'),
  ];
}

/** Nests the layers once, so that a call allocates nothing to find its way through them. */
function chain(layers: readonly StrategyExecutor[]): Next<Context> {
  return layers.reduceRight<Next<Context>>(
    (next, layer) => (context) =>
      context.aborted ? rejection(context.reason) : layer.execute(next as Next, context),
    (context) =>
      context.aborted
        ? rejection(context.reason)
        : context.call.attempt(new AttemptContext(context)),
  );
}
