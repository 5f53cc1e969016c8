/** @import { Sample } from '../../protocol.js' */
import { setAttribute, svg } from './dom.js';
import { model } from './model.js';

const HEIGHT = 100;

/**
 * Columns of the samples over the last seconds, on one scale that starts at zero.
 * @param {[column: number, className: string][]} series
 * @param {number} seconds
 */
export function createPlot(series, seconds) {
  const element = svg('svg', {
    viewBox: `0 0 ${seconds} ${HEIGHT}`,
    preserveAspectRatio: 'none',
    'aria-hidden': 'true',
  });
  const paths = series.map(([column, className]) => ({
    column,
    path: element.appendChild(svg('path', { class: className })),
  }));

  /**
   * @param {Sample[]} samples
   * @returns The highest value shown.
   */
  function draw(samples) {
    const start = model.second - seconds + 1;
    const shown = samples.filter(([second]) => second >= start && second <= model.second);
    const peak = Math.max(0, ...paths.flatMap(({ column }) => shown.map((s) => s[column] ?? 0)));
    for (const { column, path } of paths) {
      const bars = shown.map((sample) => {
        const value = sample[column];
        // One failure among thousands of calls must still be seen.
        const height = value && Math.max(3, Math.round((value / peak) * HEIGHT));
        return height ? `M${sample[0] - start} ${HEIGHT}v-${height}h1v${height}z` : '';
      });
      setAttribute(path, 'd', bars.join(''));
    }
    return peak;
  }

  return { element, draw };
}
