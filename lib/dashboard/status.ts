import type { Runtime } from '../nest/runtime/runtime.js';
import type { ResolvedPipeline } from '../pipeline/resolve/resolver.js';
import { circuitStateOf } from '../pipeline/run/circuits.js';
import type { Engine } from '../pipeline/run/engine.js';
import type { ChaosSettings } from '../strategies/chaos/chaos.schema.js';
import type { ChaosStatus, CircuitStatus, PipelineStatus } from './protocol.js';

const CHAOS_KINDS = ['latency', 'fault', 'outcome', 'behavior'] as const;

/** Each expiry is dated once, or the status would seem to change with every frame. */
const expiryDates = new WeakMap<object, number>();

export function statusOf({ declared, engine }: ResolvedPipeline, runtime: Runtime): PipelineStatus {
  return {
    name: declared.name,
    kinds: engine.strategies.map(({ strategy }) => strategy.kind),
    circuit: circuitOf(engine),
    chaos: chaosOf(engine, runtime),
  };
}

function circuitOf(engine: Engine): CircuitStatus | undefined {
  const state = circuitStateOf(engine);
  if (!state) return undefined;
  const owners = engine.strategies
    .filter(({ instance }) => instance.circuit)
    .map(({ owner }) => owner);
  const partitions = { open: 0, total: 0 };
  for (const owner of new Set(owners)) {
    for (const { instances } of owner.partitions.table) {
      const circuits = [...instances.values()].flatMap(({ circuit }) => circuit ?? []);
      partitions.total++;
      if (circuits.some((circuit) => circuit.state !== 'closed')) partitions.open++;
    }
  }
  return partitions.total > 0 ? { state, partitions } : { state };
}

function chaosOf(engine: Engine, runtime: Runtime): ChaosStatus | undefined {
  const stages = engine.strategies.filter(({ strategy }) => strategy.kind === 'chaos');
  if (stages.length === 0) return undefined;
  const injections = stages.flatMap(({ strategy }) =>
    injectionsOf(strategy.options as ChaosSettings),
  );
  const ends = stages.flatMap(({ owner }) => expiryOf(owner.name, runtime) ?? []);
  return {
    active: runtime.chaos.open && injections.some(({ rate }) => rate !== 0),
    injections,
    endsAt: ends.length > 0 ? Math.max(...ends) : undefined,
  };
}

function injectionsOf(settings: ChaosSettings): ChaosStatus['injections'] {
  return CHAOS_KINDS.flatMap((kind) => {
    const own = settings[kind];
    if (!own || (own.enabled ?? settings.enabled) === false) return [];
    const rate = own.injectionRate ?? settings.injectionRate;
    return { kind, rate: typeof rate === 'number' ? rate : undefined };
  });
}

function expiryOf(name = '', { overrides, services }: Runtime): number | undefined {
  const end = overrides.chaosEnds.get(name);
  if (end && !expiryDates.has(end)) {
    expiryDates.set(end, Math.round(Date.now() + end.at - services.clock.now()));
  }
  return end && expiryDates.get(end);
}
