/** @import { Pipeline } from './model.js' */
import { html, setAttribute, setText } from './dom.js';
import { CALLS, FAILURES, MISTAKES } from './model.js';
import { createPlot } from './plot.js';

const SPARK_SECONDS = 60;

/** About as many characters as a line of a row has room for. */
const LINE = 24;

/** @typedef {ReturnType<typeof createRow>} Row */

/**
 * A long name gets a second line for its end, which is where the methods of a class differ.
 * @param {string} name
 */
function linesOf(name) {
  const characters = [...name];
  const cut = Math.max(characters.length - LINE, characters.lastIndexOf('.'));
  const lines =
    characters.length > LINE ? [characters.slice(0, cut), characters.slice(cut)] : [characters];
  return lines.map((line) => html('span', {}, line.join('')));
}

/** @param {string} name */
export function createRow(name) {
  const badge = html('span', { class: 'badge' });
  const facts = html('span', { class: 'facts' });
  const kinds = html('span', { class: 'kinds' });
  const spark = createPlot(
    [
      [CALLS, 'calls'],
      [FAILURES, 'failures'],
      [MISTAKES, 'failures'],
    ],
    SPARK_SECONDS,
  );
  const title = html('span', { class: 'name', title: name }, ...linesOf(name));
  const button = html(
    'button',
    { type: 'button', class: 'row', tabindex: '-1' },
    title,
    badge,
    facts,
    kinds,
    spark.element,
  );
  const element = html('li', { 'data-name': name }, button);

  return {
    element,
    button,
    onScreen: false,
    /** @param {Pipeline} pipeline */
    update({ status, health, samples }) {
      setAttribute(button, 'data-level', health.level);
      setAttribute(badge, 'data-level', health.level);
      setText(badge, health.label);
      setText(facts, health.facts);
      setAttribute(facts, 'title', health.facts);
      setText(kinds, status.kinds.join(' › ') || 'no strategies');
      if (this.onScreen) spark.draw(samples);
    },
  };
}
