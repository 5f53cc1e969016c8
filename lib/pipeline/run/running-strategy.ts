import type { Context } from '../../core/context.js';
import type { Host } from '../../core/host.js';
import { rejection } from '../../core/outcome.js';
import type {
  CheckedStrategy,
  Next,
  StrategyExecutor,
  StrategyInstance,
} from '../../core/strategy.js';
import type { Engine } from './engine.js';

/** A strategy, and the pipeline that owns its state. Other pipelines may run through it too. */
export interface ResolvedStrategy {
  readonly owner: Engine;
  /** The strategy's place in its owner, by which its state is found again after a reload. */
  readonly id: string;
  readonly strategy: CheckedStrategy;
}

/** A step at work. */
export class RunningStrategy implements ResolvedStrategy {
  readonly instance: StrategyInstance;

  constructor(
    readonly owner: Engine,
    readonly id: string,
    readonly strategy: CheckedStrategy,
    /** Its name in a store, which a release that adds other kinds of strategy leaves as it is. */
    readonly stateName: string,
    host: Host,
    previous: RunningStrategy | undefined,
  ) {
    this.instance = strategy.create(host.named(strategy.name, stateName), previous?.instance);
  }
}

/** Nests the layers once, so that a call allocates nothing to find its way through them. */
export function chain(layers: readonly StrategyExecutor[]): Next<Context> {
  return layers.reduceRight<Next<Context>>(
    (next, layer) => (context) =>
      context.aborted ? rejection(context.reason) : layer.execute(next as Next, context),
    (context) => (context.aborted ? rejection(context.reason) : context.call.attempt(context)),
  );
}
