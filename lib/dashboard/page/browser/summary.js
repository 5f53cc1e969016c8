import { shedLevel } from './banners.js';
import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { clock, counted, listed } from './format.js';
import { model, worstFirst } from './model.js';
import { linkTo } from './selection.js';

const MOST_NAMED = 4;

export function showSummary() {
  const all = worstFirst();
  const troubled = all.filter(({ health }) => health.troubled);
  const { lostStore, failedReload, localControls, shed } = model;
  const problems = listed([
    lostStore && 'Store lost',
    localControls && 'A control holds only here',
    shed && 'Overloaded',
    failedReload && 'Reload failed',
    troubled.length && `${counted(troubled.length, 'pipeline needs', 'pipelines need')} attention`,
  ]);
  setText(byId('headline'), problems || (all.length ? 'No problems' : 'No pipelines'));
  const level =
    lostStore || localControls || shedLevel() === 'bad'
      ? 'bad'
      : (troubled[0]?.health.level ?? (failedReload || shed ? 'warn' : 'good'));
  setAttribute(byId('summary'), 'data-level', level);
  const names = troubled.slice(0, MOST_NAMED).map(({ status }) => status.name);
  showItems(byId('culprits'), names, (name) => html('a', { href: linkTo(name) }, name));
  const count =
    troubled.length + [lostStore, failedReload, localControls, shed].filter(Boolean).length;
  document.title = count ? `(${count}) Resilience` : 'Resilience';
}

/** A hidden tab hears nothing, so its title must not go on saying that all is well. */
export function showPause() {
  setText(byId('connection'), 'Paused');
  setAttribute(byId('connection'), 'data-level', 'idle');
  document.body.classList.add('stale');
  document.title = '(paused) Resilience';
  showUnknown();
}

function showUnknown() {
  setText(byId('headline'), 'State unknown');
  setAttribute(byId('summary'), 'data-level', 'idle');
}

/** @param {boolean} live */
export function showConnection(live) {
  setText(byId('connection'), live ? 'Live' : 'Offline');
  setAttribute(byId('connection'), 'data-level', live ? 'good' : 'bad');
  document.body.classList.toggle('stale', !live);
  byId('lost').hidden = live;
  const age = model.time ? ` What you see is from ${clock(model.time)}.` : '';
  const advice = 'Reconnecting; if your session has ended, reload the page.';
  setText(byId('lost-text'), live ? '' : `Connection lost.${age} ${advice}`);
  if (live) return;
  document.title = '(offline) Resilience';
  // The application may be down, which an old "No problems" would deny.
  showUnknown();
}
