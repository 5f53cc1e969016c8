// The parts that banners and a pipeline's findings have in common.

/** @import { FailureText } from '../../protocol.js' */
import { html, showItems } from './dom.js';
import { clock, span } from './format.js';
import { model } from './model.js';

/**
 * A time on the application's clock, as `12:00:05 (30 s ago)`.
 * @param {number} at
 */
export function moment(at) {
  const age = model.now - at;
  return `${clock(model.epoch + at)} (${age < 1000 ? 'just now' : `${span(age)} ago`})`;
}

/** @param {FailureText} failure */
export function drawFailure({ message, cause }) {
  const causedBy = cause
    ? html('span', { class: 'cause' }, 'Caused by ', html('code', {}, cause))
    : '';
  return html('p', { class: 'failure' }, html('code', {}, message), causedBy);
}

/**
 * Redraws only on a change, so that the text can be selected and copied.
 * @param {Element} parent
 * @param {FailureText | undefined} failure
 */
export function showFailure(parent, failure) {
  const items = failure ? [{ message: failure.message, cause: failure.cause }] : [];
  showItems(parent, items, drawFailure);
}
