import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { clock, counted } from './format.js';
import { model, worstFirst } from './model.js';
import { linkTo } from './selection.js';

const MOST_NAMED = 4;

export function showSummary() {
  const all = worstFirst();
  const troubled = all.filter(({ health }) => health.troubled);
  const needs = counted(troubled.length, 'pipeline needs', 'pipelines need');
  const calm = all.length ? 'No problems' : 'No pipelines';
  setText(byId('headline'), troubled.length ? `${needs} attention` : calm);
  setAttribute(byId('summary'), 'data-level', troubled[0]?.health.level ?? 'good');
  const names = troubled.slice(0, MOST_NAMED).map(({ status }) => status.name);
  showItems(byId('culprits'), names, (name) => html('a', { href: linkTo(name) }, name));
  document.title = troubled.length ? `(${troubled.length}) Resilience` : 'Resilience';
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
  if (!live) document.title = '(offline) Resilience';
}
