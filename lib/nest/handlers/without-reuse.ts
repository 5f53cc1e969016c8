import type { Engine } from '../../pipeline/run/engine.js';

/** By the method's list of engines, which each reload replaces. */
const copies = new WeakMap<readonly Engine[], readonly Engine[]>();

/**
 * A method's engines without cache and dedupe, whose hits would skip a handler that must send its
 * own answer. The copies hold no state: they run the strategies of the originals.
 */
export function withoutReuse(engines: readonly Engine[]): readonly Engine[] {
  let result = copies.get(engines);
  if (!result) {
    result = engines.map(strip);
    copies.set(engines, result);
  }
  return result;
}

function strip(engine: Engine): Engine {
  const links = engine.strategies.filter(({ traits }) => !traits.reusesResults);
  return links.length === engine.strategies.length ? engine : engine.subset(links);
}
