// What stands above a pipeline's charts: its calls now, its open circuits and its latest error.

/** @import { LatestError, PipelineDetail, TrafficStatus, Trip } from '../../protocol.js' */
/** @import { Pipeline } from './model.js' */
import { WINDOW_SECONDS } from '../../protocol.js';
import { byId, html, setAttribute, setText, showItems } from './dom.js';
import { drawFailure, moment, showFailure } from './findings.js';
import { counted, figure, listed, span } from './format.js';
import { model } from './model.js';

const MEANINGS = {
  closed: '',
  open: 'Calls are refused without reaching the dependency until the break ends.',
  'half-open': 'The break is over, and a trial call decides whether the circuit closes.',
  isolated: 'Calls are refused until somebody closes the circuit.',
};
const ONLY_HERE = 'Only this replica refuses calls. Isolate it again to reach the others.';
const TRIP_STATES = { open: 'Open', 'half-open': 'Half-open', isolated: 'Isolated' };

/**
 * @param {Pipeline} pipeline
 * @param {PipelineDetail | undefined} detail
 */
export function showDiagnosis(pipeline, detail) {
  const { health, traffic, status } = pipeline;
  setText(byId('story'), `Last ${WINDOW_SECONDS} s: ${health.lately}`);
  setText(byId('traffic'), `Now: ${health.running ?? 'nothing in flight'}`);
  showTrouble(traffic, detail?.overdue);
  showTrips(pipeline, detail);
  showLatest('latest-error', detail?.latestError, health.troubled ? health.level : 'idle');
  showLatest('client-error', detail?.latestClientError, status.denied ? 'bad' : 'idle');
  byId('denied').hidden = !status.denied;
}

/**
 * @param {TrafficStatus | undefined} traffic
 * @param {number | undefined} overdue
 */
function showTrouble(traffic, overdue) {
  byId('trouble').hidden = !traffic?.trouble;
  if (!traffic) return;
  const { trouble, since, queue } = traffic;
  const title = trouble === 'saturated' ? 'Calls wait for a permit' : 'Calls hang';
  setAttribute(byId('trouble'), 'data-level', trouble === 'stuck' ? 'bad' : 'warn');
  setText(byId('trouble-title'), title);
  const facts = [
    overdue && `${counted(overdue, 'call is', 'calls are')} overdue.`,
    trouble !== 'saturated' && `The oldest began at ${moment(since)}.`,
    queue &&
      `The first of ${figure(queue.size)} queued has waited ${span(model.now - queue.since)}.`,
  ];
  setText(byId('trouble-text'), facts.filter(Boolean).join(' '));
}

/**
 * @param {Pipeline} pipeline
 * @param {PipelineDetail | undefined} detail
 */
function showTrips({ status: { circuit } }, detail) {
  const { state = 'closed', partitions } = circuit ?? {};
  byId('circuits').hidden = state === 'closed';
  const trips = state === 'closed' ? [] : inStep(detail?.trips ?? [], state);
  const title = partitions?.open
    ? `Circuit not closed in ${figure(partitions.open)} of ${counted(partitions.total, 'partition')}`
    : `Circuit ${state}`;
  setText(byId('circuits-title'), title);
  setText(byId('meaning'), circuit?.isLocal ? ONLY_HERE : MEANINGS[state]);

  // In an outage most partitions fail alike, so a failure is spelled out once for each run of them.
  const failures = trips.map(({ failure }) => JSON.stringify(failure));
  const items = trips.map((trip, at) => ({
    where: listed([trip.partition, trip.breaker, trip.owner && `borrowed from ${trip.owner}`]),
    failure: failures[at] === failures[at + 1] ? undefined : trip.failure,
  }));
  showItems(byId('trips'), items, ({ where, failure }) =>
    html(
      'li',
      {},
      where && html('b', {}, where),
      html('span'),
      failure ? drawFailure(failure) : '',
    ),
  );
  const lines = byId('trips').querySelectorAll('li > span');
  trips.forEach((trip, at) => lines[at] && setText(lines[at], describeTrip(trip)));
  const more = detail?.moreTrips;
  setText(byId('more-trips'), more ? `and ${counted(more, 'more circuit')}` : '');
}

/**
 * Details are fetched apart from the frames, so a probe can fall between the two. The frame decides.
 * @param {Trip[]} trips The worst first.
 * @param {Trip['state']} state
 * @returns {Trip[]}
 */
function inStep(trips, state) {
  const worst = trips[0]?.state;
  if (worst === state) return trips;
  return trips.map((trip) =>
    trip.state === worst ? { ...trip, state, nextProbeAt: model.now } : trip,
  );
}

/** @param {Trip} trip */
function describeTrip({ state, since, by, counts, nextProbeAt, isUnrecognised }) {
  const why =
    counts?.total && `${figure(counts.failures)} of ${counted(counts.total, 'call')} failed`;
  return listed([
    `${TRIP_STATES[state]}${state === 'half-open' ? ', not closed' : ''} since ${moment(since)}`,
    { hand: 'by hand', 'the fleet': 'opened by another replica', 'this replica': '' }[by],
    why,
    isUnrecognised &&
      'the error was not recognised; if it is no outage, say so in the classify option',
    state === 'half-open' && 'the break is over',
    state === 'open' &&
      (nextProbeAt === undefined
        ? 'no probe: it must be closed by hand'
        : nextProbeAt > model.now && `next probe in ${span(nextProbeAt - model.now)}`),
  ]);
}

/**
 * @param {string} id
 * @param {LatestError | undefined} error
 * @param {string} level
 */
function showLatest(id, error, level) {
  byId(id).hidden = !error;
  showFailure(byId(`${id}-text`), error);
  if (!error) return;
  const isFresh = model.now - error.at < WINDOW_SECONDS * 1000;
  setAttribute(byId(id), 'data-level', isFresh ? level : 'idle');
  setText(byId(`${id}-when`), listed([moment(error.at), error.operationKey]));
}
