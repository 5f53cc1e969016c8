import { durationText } from '../../../core/time/duration-text.js';
import { percentText } from '../../../core/util/percent.js';

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

/** @param {number} value */
export const figure = (value) => compact.format(value);

/** @param {number} ratio */
export const percent = (ratio) => (ratio < 0.1 ? `${figure(ratio * 100)}%` : percentText(ratio));

/**
 * A measured duration, to about three digits.
 * @param {number} ms
 */
export const duration = (ms) => (ms < 60_000 ? durationText(Number(ms.toPrecision(3))) : span(ms));

/**
 * A time that counts up or down as one watches: whole seconds, or coarser once it is long.
 * @param {number} ms
 */
export function span(ms) {
  const step = ms < 1000 ? 1 : ms < 600_000 ? 1000 : ms < 86_400_000 ? 60_000 : 3_600_000;
  return durationText(Math.max(0, Math.round(ms / step) * step));
}

/** @param {number} time */
export const clock = (time) => timeOfDay.format(time);

/**
 * @param {number} count
 * @param {string} one
 */
export const counted = (count, one, many = `${one}s`) =>
  `${figure(count)} ${count === 1 ? one : many}`;

/** @param {unknown[]} facts Those that are not text are left out. */
export const listed = (facts) => facts.filter((it) => it && typeof it === 'string').join(' · ');
