export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return (sorted[Math.floor(middle)] + sorted[Math.ceil(middle)]) / 2;
}

/** Three significant digits, which is more than a benchmark can vouch for. */
export const figure = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

/** `median (least–most)`. */
export function withSpread(values) {
  return `${figure(median(values))} (${figure(Math.min(...values))}–${figure(Math.max(...values))})`;
}

/** Round by round, so that a slow moment of the machine weighs on both sides. */
export const ratios = (values, baseline) => values.map((value, round) => value / baseline[round]);

/**
 * Measures each contender once a round, after a round to warm up, and starts each round with the
 * next one. Gives each contender's results, in the order of `contenders`.
 */
export async function alternate(contenders, rounds, measure) {
  const results = contenders.map(() => []);
  for (let round = 0; round <= rounds; round++) {
    for (let turn = 0; turn < contenders.length; turn++) {
      const index = (round + turn) % contenders.length;
      const result = await measure(contenders[index]);
      if (round > 0) results[index].push(result);
    }
  }
  return results;
}
