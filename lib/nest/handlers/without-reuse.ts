import { Engine } from '../../pipeline/run/engine.js';

/** By the method's list of engines, which each reload replaces. */
const copies = new WeakMap<readonly Engine[], readonly Engine[]>();

/**
 * A method's engines without cache and dedupe, whose hits would skip a handler that must send its
 * own answer. The copies hold no state: they run the strategies of the originals.
 */
export function withoutReuse(engines: readonly Engine[]): readonly Engine[] {
  let result = copies.get(engines);
  if (!result) {
    result = engines.map((engine, level) => strip(engine, level < engines.length - 1));
    copies.set(engines, result);
  }
  return result;
}

function strip(engine: Engine, isInnerSegment: boolean): Engine {
  const { name, services, strategies, release } = engine;
  const links = strategies.filter(({ traits }) => !traits.reusesResults);
  if (links.length === strategies.length) return engine;
  const copy = new Engine(name, services);
  copy.configure({ links, label: name, release, isInnerSegment });
  return copy;
}
