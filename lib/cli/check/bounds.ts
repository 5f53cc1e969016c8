import type { Bounds } from '../../core/limits/bounds.js';
import type { CheckedStrategy } from '../../core/strategy-type.js';

/** @param strategies Outermost first. */
export function boundsOf(
  strategies: readonly CheckedStrategy[],
  { retryAfter, deadline = Infinity }: { retryAfter: boolean; deadline?: number },
): Bounds {
  const [outer, ...rest] = strategies;
  if (!outer) return { time: Infinity, attempts: 1 };
  if (!outer.type) return { time: 'function', attempts: 'function' };
  const inside = (within = deadline): Bounds => boundsOf(rest, { retryAfter, deadline: within });
  return outer.type.bounds?.(outer.options, { retryAfter, deadline, inside }) ?? inside();
}
