import { showBanners, showReplica } from './banners.js';
import { installControls } from './controls.js';
import { loadDetail, showDetail } from './detail.js';
import { byId } from './dom.js';
import { showEvents } from './events.js';
import { focusRow, showList } from './list.js';
import { apply, model, worstFirst } from './model.js';
import { linkTo, select, selected } from './selection.js';
import { follow } from './server.js';
import { showConnection, showPause, showSummary } from './summary.js';

/** As in layout.css: the list and the detail take turns. */
const narrow = matchMedia('(max-width: 860px)');
const readOnly = 'readOnly' in document.body.dataset;

byId('read-only').hidden = !readOnly;
if (readOnly) document.querySelectorAll('[data-control]').forEach((control) => control.remove());
const showControls = readOnly ? undefined : installControls();

function show() {
  showReplica();
  showBanners();
  showList();
  showDetail();
  showControls?.();
  showEvents(byId('all-events'), model.events, 'pipeline');
  void loadDetail().then(showControls);
}

let lastSelected = selected();

const reconnect = follow(
  (frame) => {
    const isFirst = model.pipelines.size === 0;
    apply(frame);
    // Only at the start: a selection that followed the worst would change under the controls.
    const worst = selected() === undefined && !narrow.matches && isFirst && worstFirst()[0];
    if (worst) history.replaceState(null, '', linkTo((lastSelected = worst.status.name)));
    showConnection(true);
    showSummary();
    show();
  },
  () => showConnection(false),
  showPause,
);

addEventListener('hashchange', () => {
  const name = selected();
  show();
  if (name === undefined) {
    focusRow(lastSelected ?? '');
  } else if (narrow.matches) {
    byId('name').focus();
    scrollTo(0, 0);
  }
  lastSelected = name;
});
byId('reconnect').addEventListener('click', reconnect);
byId('dismiss').addEventListener('click', () => {
  model.formerReplica = undefined;
  showReplica();
});
byId('back').addEventListener('click', () => select());
