import { type Row, settingRowsOf } from '../config/setting-rows.js';
import type { PipelineView, StrategyView } from '../nest/inspect.js';
import type { PipelineDetail } from './protocol.js';

export function strategiesOf(pipeline: PipelineView): PipelineDetail['strategies'] {
  return pipeline.strategies().map((strategy) => {
    const { kind, name } = strategy;
    return { kind, name, options: [...currentLimitOf(strategy), ...settingRowsOf(strategy)] };
  });
}

/** Of a limit that moves. With partitions it is the lowest, since that one refuses calls first. */
function currentLimitOf(strategy: StrategyView): Row[] {
  if (!strategy.traits.adapts) return [];
  const partitions = strategy.partitions();
  const lowest = [strategy.state, ...partitions].reduce(
    (least, { usage }) => Math.min(least, usage?.limit ?? least),
    Infinity,
  );
  return [[partitions.length > 0 ? 'lowest limit now' : 'limit now', String(lowest)]];
}
