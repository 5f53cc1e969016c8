const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const timeOfDay = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium', hourCycle: 'h23' });

/** @param {number} value */
export const figure = (value) => compact.format(value);

/** @param {number} ratio */
export const percent = (ratio) => `${figure(ratio < 0.1 ? ratio * 100 : Math.floor(ratio * 100))}%`;

/** @param {number} ms */
export const duration = (ms) => (ms < 1000 ? `${figure(ms)} ms` : `${figure(ms / 1000)} s`);

/** @param {number} time */
export const clock = (time) => timeOfDay.format(time);

/**
 * @param {number} count
 * @param {string} one
 */
export const counted = (count, one, many = `${one}s`) =>
  `${figure(count)} ${count === 1 ? one : many}`;
