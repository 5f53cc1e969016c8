export interface Scale {
  readonly ticks: readonly number[];
  /** Where a value lies, from 0 at the start of the axis to 1 at its end. */
  readonly place: (value: number) => number;
}

/** Whole multiples of 1, 2 or 5 × 10ⁿ from 0, in at most that many steps, up to `top` or just past it. */
export function roundTicks(top: number, steps: number): number[] {
  const least = Math.max(1, top / steps);
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((it) => it * power >= least) ?? 10);
  return Array.from({ length: Math.max(1, Math.ceil(top / step)) + 1 }, (_, at) => at * step);
}

export function linearScale(ticks: readonly number[]): Scale {
  const top = ticks.at(-1) ?? 1;
  return { ticks, place: (value) => value / top };
}

/** Whole powers of ten. A value under 1 is drawn as 1, since 0 has no logarithm. */
export function logScale(values: readonly number[]): Scale {
  const log = (value: number): number => Math.log10(Math.max(1, value));
  const logs = values.length > 0 ? values.map(log) : [0];
  const from = Math.floor(Math.min(...logs));
  const span = Math.max(1, Math.ceil(Math.max(...logs)) - from);
  return {
    ticks: Array.from({ length: span + 1 }, (_, at) => 10 ** (from + at)),
    place: (value) => (log(value) - from) / span,
  };
}
