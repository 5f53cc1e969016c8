import { show } from '../util/show.js';

/** Milliseconds, or a number with a unit: `'250ms'`, `'1.5s'`, `'2m'`, `'1h'`, `'1d'`. */
export type Duration = number | `${number}${'ms' | 's' | 'm' | 'h' | 'd'}`;

export const DURATION_PATTERN = /^(\d+(?:\.\d+)?|\.\d+)(ms|s|m|h|d)$/;

const UNITS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

export function isDurationText(value: unknown): value is Exclude<Duration, number> {
  return typeof value === 'string' && DURATION_PATTERN.test(value);
}

/** @throws TypeError when the value is not a duration. */
export function toMilliseconds(duration: Duration): number {
  if (typeof duration === 'number' && !Number.isNaN(duration)) return duration;
  const match = typeof duration === 'string' ? DURATION_PATTERN.exec(duration) : null;
  if (!match) {
    throw new TypeError(`Expected a duration such as 250, '1.5s' or '2m', found ${show(duration)}`);
  }
  // Rounded to a nanosecond, or '1.1s' would be 1100.0000000000002.
  return Number((Number(match[1]) * UNITS[match[2] as keyof typeof UNITS]).toFixed(6));
}

/** A setting's milliseconds, unless it is endless or is decided call by call. */
export function fixedLength(setting: unknown): number | undefined {
  return typeof setting === 'number' && setting !== Infinity ? setting : undefined;
}
