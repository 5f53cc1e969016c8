/** @import { Frame, PipelineStatus, RecentEvent, Sample, TrafficStatus } from '../../protocol.js' */
/** @import { Health } from './health.js' */
import { HISTORY_SECONDS, RECENT_EVENTS } from '../../protocol.js';
import { assess } from './health.js';

/**
 * @typedef {object} Pipeline
 * @property {PipelineStatus} status
 * @property {TrafficStatus | undefined} traffic
 * @property {Sample[]} samples Oldest first.
 * @property {Health} health
 */

export const CALLS = 1;
export const FAILURES = 2;
export const RETRIES = 3;
export const REFUSALS = 4;
export const P50 = 5;
export const P95 = 6;
export const P99 = 7;
export const MISTAKES = 8;

/** What the server has said so far. */
export const model = {
  second: 0,
  time: 0,
  now: 0,
  /** The date at which `now` was 0. */
  epoch: 0,
  replica: '',
  /** @type {string | undefined} What the page showed before a reconnect, until that is dismissed. */
  formerReplica: undefined,
  /** @type {Frame['lostStore']} */
  lostStore: undefined,
  /** @type {Frame['failedReload']} */
  failedReload: undefined,
  /** @type {Frame['localControls']} */
  localControls: undefined,
  /** @type {Frame['shed']} */
  shed: undefined,
  /** @type {Frame['chaos']} */
  chaos: 'off',
  /** @type {Map<string, Pipeline>} */
  pipelines: new Map(),
  /** @type {RecentEvent[]} Oldest first. */
  events: [],
};

/** @param {Frame} frame */
export function apply(frame) {
  const { pipelines } = model;
  if (frame.reset) {
    // A first frame may hold only the latest samples, and the same replica's earlier ones are still true.
    const isSameReplica = model.replica === frame.replica && frame.now >= model.now;
    const kept = new Set(isSameReplica ? frame.pipelines.map(({ name }) => name) : []);
    for (const [name, pipeline] of pipelines) {
      if (kept.has(name)) pipeline.traffic = undefined;
      else pipelines.delete(name);
    }
    model.events = [];
    if (model.replica && model.replica !== frame.replica) model.formerReplica = model.replica;
    model.replica = frame.replica ?? '';
  }
  const { second, time, now, chaos, lostStore, failedReload, localControls, shed } = frame;
  Object.assign(model, { second, time, now, chaos, lostStore, failedReload, localControls, shed });
  // Kept through small differences, which would make a time of day flicker between two seconds.
  if (Math.abs(time - now - model.epoch) > 500) model.epoch = time - now;
  for (const name of frame.removed) pipelines.delete(name);
  addEvents(frame.events);

  const statuses = new Map([...pipelines].map(([name, { status }]) => [name, status]));
  for (const status of frame.pipelines) statuses.set(status.name, status);
  const traffics = new Map(frame.traffic.map(([name, traffic]) => [name, traffic]));
  const series = new Map(frame.series);
  for (const [name, status] of statuses) {
    const samples = merge(pipelines.get(name)?.samples ?? [], series.get(name) ?? []);
    const traffic = traffics.has(name) ? traffics.get(name) : pipelines.get(name)?.traffic;
    pipelines.set(name, {
      status,
      traffic,
      samples,
      health: assess(status, traffic, samples, frame),
    });
  }
}

/**
 * @param {Sample[]} known
 * @param {Sample[]} fresh An unbroken stretch, which replaces what is known of it.
 */
export function merge(known, fresh) {
  const from = fresh[0]?.[0] ?? Infinity;
  const to = fresh.at(-1)?.[0] ?? Infinity;
  return [
    ...known.filter(([second]) => second < from && second > model.second - HISTORY_SECONDS),
    ...fresh,
    ...known.filter(([second]) => second > to),
  ];
}

/** @param {RecentEvent[]} events */
function addEvents(events) {
  const ids = new Set(events.map(({ id }) => id));
  model.events = [...model.events.filter(({ id }) => !ids.has(id)), ...events].slice(
    -RECENT_EVENTS,
  );
}

const alphabet = new Intl.Collator(undefined, { numeric: true });

/** By state and name, never by figures: those would shuffle the rows every second. */
export function worstFirst() {
  return [...model.pipelines.values()].sort(
    (a, b) => a.health.rank - b.health.rank || alphabet.compare(a.status.name, b.status.name),
  );
}
