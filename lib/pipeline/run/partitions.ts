import type { Context, ResilienceContext } from '../../core/context.js';
import { configError } from '../../core/errors.js';
import { Host } from '../../core/host.js';
import { rejection } from '../../core/outcome.js';
import { joinPath } from '../../core/schema/check.js';
import type { Next, StrategyInstance } from '../../core/strategy.js';
import { show } from '../../core/util/show.js';
import { type Awaitable, isThenable } from '../../core/util/values.js';
import type { RunningStrategy } from './engine.js';
import { type Partition, PartitionTable } from './partition-table.js';

/** Gives the key whose state a call uses, or nothing for the state that unkeyed calls share. */
export type PartitionBy<Args extends readonly unknown[] = readonly unknown[]> = (
  context: ResilienceContext<Args>,
) => Awaitable<string | number | null | undefined>;

export interface Partitioning {
  readonly partitionBy?: PartitionBy | undefined;
  readonly maxPartitions?: number | undefined;
}

const DEFAULT_MAX_PARTITIONS = 10_000;

/** A layer that finds a call's partition, and holds it for as long as the call is inside. */
export class Partitions implements StrategyInstance {
  readonly table = new PartitionTable((partition) => this.equip(partition, []));
  partitionBy: PartitionBy | undefined = undefined;
  private strategies: readonly RunningStrategy[] = [];

  constructor(private readonly host: Host) {}

  configure(
    strategies: Iterable<RunningStrategy>,
    { partitionBy, maxPartitions }: Partitioning,
  ): void {
    const before = this.strategies;
    this.strategies = [...strategies].filter(({ traits }) => traits.partitioned);
    this.partitionBy = partitionBy;
    this.table.limit = maxPartitions ?? DEFAULT_MAX_PARTITIONS;
    const unchanged = this.strategies.filter((running) => before.includes(running));
    if (unchanged.length === before.length && before.length === this.strategies.length) return;
    for (const partition of this.table) this.equip(partition, unchanged);
  }

  execute(next: Next, context: Context): Promise<unknown> {
    try {
      const key = context.call.options.partition ?? this.partitionBy?.(context);
      if (!isThenable(key)) return this.enter(key, next, context);
      return Promise.resolve(key).then((resolved) => this.enter(resolved, next, context));
    } catch (error) {
      return rejection(error);
    }
  }

  /** This layer for a call with endpoints. Without `partitionBy`, each endpoint has its own state. */
  readonly byEndpoint: StrategyInstance = {
    execute: (next, context: Context) => {
      const { partition, rules } = context.call.options;
      if (this.partitionBy && partition === undefined) return this.execute(next, context);
      const endpoint = rules?.endpoints?.keyOf(context);
      // The caller's partition alone would give all endpoints one circuit, and end failover.
      return this.enter(
        partition === undefined ? endpoint : `${partition} ${endpoint}`,
        next,
        context,
      );
    },
  };

  /** A layer that runs the strategy with the state of the call's partition. */
  layerFor({ id, instance }: RunningStrategy): StrategyInstance {
    return {
      execute: (next, context: Context) => {
        let entered = context.partitions;
        while (entered && entered.owner !== this) entered = entered.outer;
        return (entered?.instances.get(id) ?? instance).execute(next, context);
      },
    };
  }

  /** The strategy's instance in every partition. */
  instancesOf({ id }: RunningStrategy): StrategyInstance[] {
    return [...this.table].flatMap(({ instances }) => instances.get(id) ?? []);
  }

  private enter(given: unknown, next: Next, context: Context): Promise<unknown> {
    if (given === undefined || given === null) return next(context);
    if (typeof given !== 'string' && typeof given !== 'number') {
      const path =
        given === context.call.options.partition
          ? 'options.partition'
          : joinPath(this.host.pipeline ?? '', ['partitionBy']);
      throw configError(path, `a partition is a string or a number, found ${show(given)}`);
    }
    const key = String(given);
    const partition = this.table.enter(key);
    const { instances } = partition;
    const work = next(
      context.inPartition({ key, owner: this, instances, outer: context.partitions }),
    );
    const leave = (): void => this.table.leave(partition);
    work.then(leave, leave);
    return work;
  }

  private equip(partition: Partition, unchanged: readonly RunningStrategy[]): void {
    const { services, pipeline } = this.host;
    const before = partition.instances;
    const after = new Map<string, StrategyInstance>();
    for (const running of this.strategies) {
      const { id, name, create } = running;
      const previous = before.get(id);
      // The overflow partition has no key, yet its state is not that of unkeyed calls.
      const stateName = running.stateName + (partition.key === undefined ? '.overflow' : '');
      const host = new Host(services, pipeline, name, partition.key, stateName);
      const instance = previous && unchanged.includes(running) ? previous : create(host, previous);
      if (running.instance.circuit?.state === 'isolated')
        instance.circuit?.isolate({ silent: true });
      after.set(id, instance);
    }
    for (const [id, instance] of before) if (!after.has(id)) instance.dispose?.();
    partition.instances = after;
  }
}
