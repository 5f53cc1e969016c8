import { configError } from '../core/errors.js';
import type { CircuitHandle, CircuitState } from '../core/strategy.js';
import type { Engine } from './engine.js';
import type { Stage } from './stage.js';

const WORST_FIRST: readonly CircuitState[] = ['isolated', 'open', 'half-open', 'closed'];

/** The worst state among the circuits that the pipeline's calls run through, in one partition or in all. */
export function circuitStateOf(engine: Engine, partition?: string): CircuitState | undefined {
  const states = new Set(
    breakersOf(engine).flatMap((stage) =>
      partition === undefined
        ? [stage.instance.circuit, ...partitionCircuits(stage)].map((circuit) => circuit?.state)
        : stateIn(partition, stage, engine),
    ),
  );
  return WORST_FIRST.find((state) => states.has(state));
}

/**
 * True when one of the pipeline's breakers refuses calls at large: its shared circuit does, or that
 * of every partition. A half-open circuit does not count, since it needs calls in order to close.
 */
export function isCutOff(engine: Engine): boolean {
  const refuses = (circuit: CircuitHandle | undefined): boolean =>
    circuit?.state === 'open' || circuit?.state === 'isolated';
  return breakersOf(engine).some((stage) => {
    const partitions = partitionCircuits(stage);
    return refuses(stage.instance.circuit) || (partitions.length > 0 && partitions.every(refuses));
  });
}

/** Holds the pipeline's circuits open, in every partition, with one event for each breaker. */
export function isolateCircuits(engine: Engine): void {
  for (const stage of controlledBreakers(engine)) {
    for (const circuit of partitionCircuits(stage)) circuit.isolate({ silent: true });
    stage.instance.circuit?.isolate();
  }
}

export function isIsolated(engine: Engine): boolean {
  return controlledBreakers(engine).every(({ instance }) => instance.circuit?.state === 'isolated');
}

export function closeCircuits(engine: Engine): void {
  for (const stage of controlledBreakers(engine)) {
    for (const circuit of partitionCircuits(stage))
      circuit.close({ silent: circuit.state === 'isolated' });
    stage.instance.circuit?.close();
  }
}

/** Borrowed breakers count only when the pipeline has none of its own, since they serve others too. */
export function controlledBreakers(engine: Engine): Stage[] {
  const breakers = breakersOf(engine);
  if (breakers.length === 0) {
    throw configError(`pipelines.${engine.name}`, 'has no circuitBreaker to isolate or close');
  }
  const own = breakers.filter(({ owner }) => owner === engine);
  return own.length > 0 ? own : breakers;
}

function breakersOf(engine: Engine): Stage[] {
  return engine.stages.filter(({ instance }) => instance.circuit);
}

function partitionCircuits(stage: Stage): CircuitHandle[] {
  return stage.owner.partitions.instancesOf(stage).flatMap(({ circuit }) => circuit ?? []);
}

function stateIn(partition: string, stage: Stage, engine: Engine): CircuitState | undefined {
  const { owner, id, instance } = stage;
  const own = owner.partitions.table.find(partition)?.instances.get(id)?.circuit;
  if (own) return own.state;
  // A key that has no state yet would start closed, unless it comes from another pipeline's
  // `partitionBy`, which does not split this breaker.
  const makesKeys = ({ partitions }: Engine): boolean => partitions.partitionBy !== undefined;
  const foreign =
    !makesKeys(owner) && [engine, ...engine.stages.map((it) => it.owner)].some(makesKeys);
  const shared = instance.circuit?.state;
  return shared === 'isolated' || foreign ? shared : 'closed';
}
