import type { ConfigProblem } from '../core/errors.js';
import { spelledAs } from './forms.js';
import { bare, readNumber } from './scalars.js';
import type { Node } from './tree.js';

/** The durations that other tools count in seconds, and that are rarely only a few milliseconds. */
const LONG = ['timeout', 'totalTimeout', 'breakDuration', 'samplingDuration', 'window', 'ttl'];
/** These hold the user's own data. */
const OPAQUE = ['fallback', 'chaos'];
const FEWEST_MILLISECONDS = 100;

/** Warns of each such duration under a pipeline's node that is a small number without a unit. */
export function bareSeconds(node: Node, path: string, file: string): ConfigProblem[] {
  return [...(node.entries ?? [])].flatMap(([key, child]) => {
    if (spelledAs(key, OPAQUE)) return [];
    const at = `${path}.${key}`;
    const { value, line } = child;
    const number = typeof value === 'string' ? readNumber(bare(value)) : value;
    const isSmall = typeof number === 'number' && number > 0 && number < FEWEST_MILLISECONDS;
    if (!isSmall || !spelledAs(key, LONG)) return bareSeconds(child, at, file);
    const message = `${number} has no unit, so it is ${number} ms; write ${number}s if you mean seconds, or else ${number}ms`;
    return { source: `${file}:${line}`, path: at, message };
  });
}
