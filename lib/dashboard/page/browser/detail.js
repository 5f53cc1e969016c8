/** @import { PipelineDetail } from '../../protocol.js' */
import { drawCharts } from './charts.js';
import { showDiagnosis } from './diagnosis.js';
import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { showEvents } from './events.js';
import { showExperiment } from './experiment.js';
import { merge, model } from './model.js';
import { selected } from './selection.js';
import { fetchDetail } from './server.js';

/** Behind a load balancer, some answers come from other replicas. So many in a row are reported. */
const MOST_STRAYS = 3;

/** @type {PipelineDetail | undefined} */
let detail;
/** @type {Set<string>} */
const loading = new Set();
let strays = 0;

/**
 * The details of a pipeline, if they have arrived.
 * @param {string | undefined} name
 */
export const detailOf = (name) =>
  detail?.name === name && detail?.replica === model.replica ? detail : undefined;

export function showDetail() {
  const name = selected();
  const pipeline = name === undefined ? undefined : model.pipelines.get(name);
  byId('detail').hidden = !pipeline;
  document.body.classList.toggle('selected', Boolean(pipeline));
  byId('unknown').hidden = name === undefined || !model.replica || pipeline !== undefined;
  setText(
    byId('unknown'),
    `This replica has no pipeline named “${name}”. Choose one from the list.`,
  );
  if (!pipeline) return;

  const { status, health } = pipeline;
  const state = status.circuit?.state;
  setText(byId('name'), status.name);
  setText(byId('state'), health.label);
  setAttribute(byId('state'), 'data-level', health.level);
  setText(byId('circuit'), state ? 'Circuit closed' : 'No circuit of its own');
  byId('circuit').hidden = state !== undefined && state !== 'closed';
  drawCharts(pipeline.samples);

  const known = detailOf(name);
  showDiagnosis(pipeline, known);
  showExperiment(status.chaosResult);
  const missed = (status.chaos?.active && known?.reach.withoutChaos) || [];
  byId('without-chaos').hidden = missed.length === 0;
  const why = 'Its chaos does not reach the methods that borrow only its other strategies';
  setText(byId('without-chaos'), missed.length ? `${why}: ${missed.join(', ')}` : '');
  showItems(byId('strategies'), known?.strategies ?? [], drawStrategy);
  showItems(byId('methods'), known?.methods ?? [], drawMethod);
  showEvents(byId('events'), known?.events ?? [], 'operationKey');
  setAttribute(byId('detail'), 'aria-busy', String(!known));
}

export async function loadDetail() {
  const name = selected();
  if (name === undefined || !model.pipelines.has(name) || loading.has(name)) return;
  loading.add(name);
  try {
    const answer = await fetchDetail(name);
    const pipeline = model.pipelines.get(name);
    if (name !== selected() || !pipeline) return;
    if (answer.replica !== model.replica) {
      if (++strays < MOST_STRAYS) return;
      throw new Error(`Replica ${answer.replica} answers instead; open one replica's own address.`);
    }
    strays = 0;
    detail = answer;
    const complete = answer.samples.filter(([second]) => second <= model.second);
    pipeline.samples = merge(pipeline.samples, complete);
    setText(byId('detail-error'), '');
    showDetail();
  } catch (error) {
    const { message } = /** @type {Error} */ (error);
    if (name === selected()) setText(byId('detail-error'), `Details are out of date. ${message}`);
  } finally {
    loading.delete(name);
  }
}

/** @param {PipelineDetail['strategies'][number]} strategy */
function drawStrategy({ kind, name, options }) {
  const pairs = options.flatMap(([key, value]) => [html('dt', {}, key), html('dd', {}, value)]);
  const alias = name.toLowerCase() === kind.toLowerCase() ? '' : html('small', {}, ` ${name}`);
  return html('li', {}, html('b', {}, kind), alias, html('dl', {}, ...pairs));
}

/** @param {PipelineDetail['methods'][number]} method */
function drawMethod({ name, borrows }) {
  const part = borrows ? html('small', {}, ` borrows ${borrows.join(', ')}`) : '';
  return html('li', {}, html('code', {}, name), part);
}
