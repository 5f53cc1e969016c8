import { configError } from '../../core/errors.js';
import type { CircuitHandle, CircuitState } from '../../core/strategy.js';
import type { Engine, RunningStrategy } from './engine.js';

const WORST_FIRST: readonly CircuitState[] = ['isolated', 'open', 'half-open', 'closed'];

/**
 * The worst state among the circuits that the pipeline's calls run through, in one partition or in
 * all.
 */
export function circuitStateOf(engine: Engine, partition?: string): CircuitState | undefined {
  const states = new Set(
    breakersOf(engine).flatMap((running) =>
      partition === undefined
        ? circuitsOf(running).map(({ state }) => state)
        : stateIn(partition, running, engine),
    ),
  );
  return WORST_FIRST.find((state) => states.has(state));
}

/** What a circuit means for calls. One that only observes is as good as closed, unless it is isolated. */
export function effectOf({ traits }: RunningStrategy, { state }: CircuitHandle): CircuitState {
  return traits.observes && state !== 'isolated' ? 'closed' : state;
}

/** As `circuitStateOf`, by what the circuits mean for calls. */
export function worstEffectOf(engine: Engine): CircuitState | undefined {
  const states = breakersOf(engine).flatMap((running) =>
    circuitsOf(running).map((it) => effectOf(running, it)),
  );
  return WORST_FIRST.find((state) => states.includes(state));
}

/**
 * True when one of the pipeline's breakers refuses calls in general: its unpartitioned circuit
 * does, or that of every partition. A half-open circuit does not count, since it needs calls in
 * order to close.
 */
export function isCutOff(engine: Engine): boolean {
  return breakersOf(engine).some((running) => {
    const refuses = (circuit: CircuitHandle | undefined): boolean =>
      circuit !== undefined && ['open', 'isolated'].includes(effectOf(running, circuit));
    const partitions = partitionCircuits(running);
    return (
      refuses(running.instance.circuit) || (partitions.length > 0 && partitions.every(refuses))
    );
  });
}

/** Holds the pipeline's circuits open, in every partition, with one event for each breaker. */
export function isolateCircuits(engine: Engine): void {
  for (const running of controlledBreakers(engine)) {
    for (const circuit of partitionCircuits(running)) circuit.isolate({ silent: true });
    running.instance.circuit?.isolate();
  }
}

export function isIsolated(engine: Engine): boolean {
  return controlledBreakers(engine).every(({ instance }) => instance.circuit?.state === 'isolated');
}

export function closeCircuits(engine: Engine): void {
  for (const running of controlledBreakers(engine)) {
    for (const circuit of partitionCircuits(running))
      circuit.close({ silent: circuit.state === 'isolated' });
    running.instance.circuit?.close();
  }
}

/**
 * The breakers that `isolate` and `close` act on: the pipeline's own or, only if it has none, the
 * borrowed ones, since those serve other pipelines too.
 */
export function controlledBreakers(engine: Engine): RunningStrategy[] {
  const breakers = breakersOf(engine);
  if (breakers.length === 0) {
    throw configError(`pipelines.${engine.name}`, 'has no circuitBreaker to isolate or close');
  }
  const own = breakers.filter(({ owner }) => owner === engine);
  return own.length > 0 ? own : breakers;
}

function breakersOf(engine: Engine): RunningStrategy[] {
  return engine.strategies.filter(({ instance }) => instance.circuit);
}

/** The unpartitioned circuit, and that of each partition. */
function circuitsOf(running: RunningStrategy): CircuitHandle[] {
  return [running.instance.circuit ?? [], partitionCircuits(running)].flat();
}

function partitionCircuits(running: RunningStrategy): CircuitHandle[] {
  return running.owner.partitions.instancesOf(running).flatMap(({ circuit }) => circuit ?? []);
}

function stateIn(
  partition: string,
  running: RunningStrategy,
  engine: Engine,
): CircuitState | undefined {
  const { owner, id, instance, traits } = running;
  const own = owner.partitions.table.find(partition)?.instances.get(id)?.circuit;
  if (own) return own.state;
  // A key that has no state yet would start closed, unless it comes from another pipeline's
  // `partitionBy`, which does not split this breaker.
  const makesKeys = ({ partitions }: Engine): boolean => partitions.partitionBy !== undefined;
  const foreign =
    !makesKeys(owner) && [engine, ...engine.strategies.map((it) => it.owner)].some(makesKeys);
  const shared = instance.circuit?.state;
  return shared === 'isolated' || foreign || !traits.partitioned ? shared : 'closed';
}
