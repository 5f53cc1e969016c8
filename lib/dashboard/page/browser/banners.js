/** @import { FaultStatus } from '../../protocol.js' */
import { byId, html, setText, showItems } from './dom.js';
import { moment, showFailure } from './findings.js';
import { model } from './model.js';

const WITHOUT_STORE = {
  local:
    'Each replica keeps to its share of every shared limit, or to the whole limit if it started during the outage, and shared circuits judge only its own calls.',
  allow:
    'Shared rate limits, bulkheads and budgets limit nothing, and shared circuits let every call through unless isolated.',
  deny: 'Shared circuits, rate limits and bulkheads refuse every call, and shared budgets allow no retry or hedge.',
};

/** What is wrong with the application as a whole. */
export function showBanners() {
  const { lostStore, failedReload, localControls } = model;
  byId('local').hidden = !localControls;
  const local = [
    ...(localControls?.isolated ?? []).map((name) => `${name} is isolated on this replica only.`),
    ...(localControls?.chaosStopped ? ['Chaos is stopped on this replica only.'] : []),
  ];
  showItems(byId('local-controls'), local, (text) => html('li', {}, text));
  showFault('store', lostStore);
  showFault('reload', failedReload);
  if (!lostStore) return;
  const { onFailure } = lostStore;
  setText(byId('store-meaning'), `${WITHOUT_STORE[onFailure]} (onFailure: '${onFailure}')`);
}

/**
 * @param {string} id
 * @param {FaultStatus | undefined} fault
 */
function showFault(id, fault) {
  byId(id).hidden = !fault;
  setText(byId(`${id}-since`), fault ? moment(fault.since) : '');
  showFailure(byId(`${id}-error`), fault);
}

export function showReplica() {
  const { replica, formerReplica } = model;
  setText(byId('replica'), `Replica ${replica}`);
  byId('moved').hidden = formerReplica === undefined;
  const text = `The page has reconnected to another replica, or a restarted one. It showed ${formerReplica}, and now shows ${replica}.`;
  setText(byId('moved-text'), formerReplica === undefined ? '' : text);
}
