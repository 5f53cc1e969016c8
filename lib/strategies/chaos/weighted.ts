import { configError } from '../../core/errors.js';
import { retain } from '../../core/results/release.js';
import { show } from '../../core/util/show.js';
import { valueOf } from '../../core/util/values.js';
import type { ChaosGenerator, WeightedChoice } from './chaos.options.js';

export const DEFAULT_WEIGHT = 100;

/**
 * Picks a fault, result, latency or behaviour at random for each injection.
 *
 * @example
 * const latency = weighted([
 *   { value: 200, weight: 90 },
 *   { value: 5000, weight: 10 },
 * ]);
 */
export function weighted<const T>(
  choices: readonly WeightedChoice<T>[],
): ChaosGenerator<T | undefined> {
  let total = 0;
  const bounds = choices.map(({ value, weight = DEFAULT_WEIGHT }, index) => {
    if (!Number.isFinite(weight) || weight < 0) {
      const message = `expected a number of 0 or more, found ${show(weight)}`;
      throw configError(`weighted[${index}].weight`, message);
    }
    return { value: retain(value), below: (total += weight) };
  });
  return (args) => {
    const draw = args.random() * total;
    const choice = bounds.find(({ below }) => draw < below);
    return choice && valueOf(choice.value, args);
  };
}
