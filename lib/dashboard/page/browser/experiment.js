// The result of the latest chaos that an operator set on a pipeline.

/** @import { ChaosResult, Figures } from '../../protocol.js' */
import { percentText } from '../../../core/util/percent.js';
import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { moment } from './findings.js';
import { counted, duration, figure, span } from './format.js';

const ENDINGS = {
  expired: 'Chaos ran its time',
  aborted: 'Chaos aborted itself: too many calls failed',
  reset: 'Chaos was taken back',
  replaced: 'Chaos was replaced',
  stopped: 'Chaos was stopped',
};

/** @param {ChaosResult | undefined} result */
export function showExperiment(result) {
  byId('experiment').hidden = !result;
  if (!result) return;
  const { reason, endedAt, before, during } = result;
  setAttribute(byId('experiment'), 'data-level', reason === 'aborted' ? 'warn' : 'idle');
  setText(byId('experiment-title'), ENDINGS[reason]);
  const gaveUp = during?.gaveUp;
  setText(
    byId('experiment-note'),
    gaveUp ? `${counted(gaveUp, 'caller')} gave up during it, which counts as no success.` : '',
  );
  setText(byId('experiment-when'), `after ${span(result.duration)}, at ${moment(endedAt)}`);
  const rows = [
    { when: 'Before', figures: before },
    { when: 'During', figures: during },
  ];
  showItems(byId('experiment-figures'), rows, drawRow);
}

/** @param {{ when: string, figures: Figures | undefined }} row */
function drawRow({ when, figures }) {
  const cells = figures
    ? [
        figure(figures.calls),
        percentText(figures.successRatio, 1),
        ...[figures.p50, figures.p95, figures.p99].map(duration),
      ]
    : ['0', '–', '–', '–', '–'];
  return html(
    'tr',
    {},
    html('th', { scope: 'row' }, when),
    ...cells.map((it) => html('td', {}, it)),
  );
}
