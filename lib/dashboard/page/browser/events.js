/** @import { RecentEvent } from '../../protocol.js' */
import { html, showItems } from './dom.js';
import { clock, figure } from './format.js';

const LEVELS = {
  Debug: 'idle',
  Information: 'idle',
  Warning: 'warn',
  Error: 'bad',
  Critical: 'bad',
};

/**
 * @param {HTMLElement} list
 * @param {RecentEvent[]} events Oldest first.
 * @param {'pipeline' | 'operationKey'} source The field that says where each came from.
 */
export function showEvents(list, events, source) {
  // Somebody is copying a message.
  const selection = getSelection();
  if (selection?.type === 'Range' && list.contains(selection.anchorNode)) return;

  showItems(list, events.toReversed(), (event) =>
    html(
      'li',
      {},
      html('time', {}, clock(event.time)),
      html(
        'span',
        { class: 'event', 'data-level': LEVELS[event.severity], title: event.severity },
        event.name,
        event.count > 1 ? html('small', {}, ` ×${figure(event.count)}`) : '',
      ),
      html('span', { class: 'message' }, html('b', {}, event[source] ?? ''), ' ', event.message),
    ),
  );
}
