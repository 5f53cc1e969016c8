/** @import { FaultStatus } from '../../protocol.js' */
import { WINDOW_SECONDS } from '../../protocol.js';
import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { moment, showFailure } from './findings.js';
import { counted } from './format.js';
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
  showShed();
  showFault('store', lostStore);
  showFault('reload', failedReload);
  if (!lostStore) return;
  const { onFailure } = lostStore;
  setText(byId('store-meaning'), `${WITHOUT_STORE[onFailure]} (onFailure: '${onFailure}')`);
}

/** Losing a request of low priority is what shedding is for, and losing a critical one is an outage. */
export const shedLevel = () => {
  const { shed } = model;
  return shed && (shed.counts[0]?.[0] === 'critical' && !shed.observeOnly ? 'bad' : 'warn');
};

function showShed() {
  const { shed } = model;
  byId('shed').hidden = !shed;
  setAttribute(byId('shed'), 'data-level', shedLevel() ?? 'warn');
  const has = shed?.observeOnly ? 'only observes. It would have' : 'has';
  const meaning = `Load shedding ${has} turned these requests away in the last ${WINDOW_SECONDS} s:`;
  setText(byId('shed-meaning'), shed ? meaning : '');
  const lines = (shed?.counts ?? []).map(
    ([priority, count]) => `${counted(count, 'request')} of ${priority} priority`,
  );
  showItems(byId('shed-counts'), lines, (text) => html('li', {}, text));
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
