import type { Context } from '../context.js';
import { findHeld, holding } from '../limits/reentry.js';
import type { StrategyContext } from '../strategy-context.js';

// A cache tells each dedupe inside it which eviction a load comes after. Loads of different versions
// share no run, so a caller from after a write never gets, and stores, what was read before it.

const VERSION = {};
let soloCalls = 0;

/** @param version Empty if the key has never been evicted. */
export function inVersion(context: StrategyContext, version: string): StrategyContext {
  return version ? holding(context as Context, VERSION, versionOf(context) + version) : context;
}

/** For a call whose result may be nobody else's, as inside a transaction. */
export function inOwnVersion(context: StrategyContext): StrategyContext {
  return inVersion(context, `\nsolo ${++soloCalls}`);
}

export function versionOf(context: StrategyContext): string {
  return findHeld<string>(context as Context, (_, owner) => owner === VERSION) ?? '';
}
