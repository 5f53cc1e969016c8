import type { AppView, PipelineView, StrategyView } from '../nest/inspect.js';
import type { ChaosStatus, CircuitStatus, PipelineStatus } from './protocol.js';

/** Caches the wall-clock time of each chaos expiry. Recomputed, it would differ in every frame. */
const expiryDates = new WeakMap<object, number>();

export function statusOf(pipeline: PipelineView, app: AppView): PipelineStatus {
  const { name, circuitState: state } = pipeline;
  const strategies = pipeline.strategies();
  return {
    name,
    kinds: strategies.map(({ kind }) => kind),
    circuit: state && { state, partitions: countPartitions(strategies) },
    chaos: chaosOf(strategies, app),
  };
}

/** A partition counts once, however many of its pipeline's breakers it has circuits in. */
function countPartitions(strategies: StrategyView[]): CircuitStatus['partitions'] {
  const [all, open] = [new Set<string>(), new Set<string>()];
  for (const strategy of strategies.filter(({ state }) => state.circuit)) {
    for (const { key, circuit } of strategy.partitions()) {
      const id = JSON.stringify([
        strategies.findIndex(({ owner }) => owner === strategy.owner),
        key,
      ]);
      all.add(id);
      if (circuit !== 'closed') open.add(id);
    }
  }
  return all.size > 0 ? { open: open.size, total: all.size } : undefined;
}

function chaosOf(all: StrategyView[], app: AppView): ChaosStatus | undefined {
  const strategies = all.filter(({ traits }) => traits.injects);
  if (strategies.length === 0) return undefined;
  const injections = strategies.flatMap(({ traits }) => traits.injects ?? []);
  const ends = strategies.flatMap(({ chaosEnd }) => (chaosEnd ? dateOf(chaosEnd, app) : []));
  return {
    active: app.chaos === 'on' && injections.some(({ rate }) => rate !== 0),
    injections,
    endsAt: ends.length > 0 ? Math.max(...ends) : undefined,
  };
}

function dateOf(end: { at: number }, { clock }: AppView): number {
  const date = expiryDates.get(end) ?? Math.round(Date.now() + end.at - clock.now());
  expiryDates.set(end, date);
  return date;
}
